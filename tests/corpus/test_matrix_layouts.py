"""One matrix of cells, under the file names and in the HDF5 layouts that archives hold."""

import gzip
import io
import json

import numpy as np
import pandas as pd
import pytest
from scipy import io as scipy_io
from scipy import sparse

from nbp_numpyro.corpus import read_corpus

from .features import COUNTS, GENES
from .helpers import dense, write

CELLS = ("AAACCTGAGACGTTGC-1", "CCGTACTTCAGTGCAT-1", "TTTGTCAGTCAAGCGA-1")
IDS = [f"ENSG0000010000{n}" for n in range(6)]
BARCODES = "\n".join(CELLS) + "\n"
GENE_LIST = "".join(f"{code}\t{gene}\n" for code, gene in zip(IDS, GENES, strict=True))


def market(counts, comment=""):
    file = io.BytesIO()
    scipy_io.mmwrite(file, sparse.coo_array(counts), comment=comment, symmetry="general")
    return file.getvalue()


def from_r(labels):
    return '"","x"\n' + "".join(f'"{n}","{label}"\n' for n, label in enumerate(labels, 1))


def assert_are_the_cells(corpus):
    assert (corpus.document_ids, corpus.vocabulary) == (CELLS, GENES)
    assert dense(corpus) == COUNTS.tolist()


@pytest.mark.parametrize(
    "names",
    [
        "GSM7_matrix_day1.mtx.gz GSM7_features_day1.tsv.gz GSM7_barcodes_day1.tsv.gz",
        "GSE5_umi.mtx GSE5_gene_names.txt GSE5_cell_barcodes.txt",
        "GSM7_day1.matrix.mtx GSM8_day1.genes.tsv GSM9_day1.barcodes.tsv",
        "day1-counts.mtx day1-features.tsv day1-cells.tsv",
        "count_matrix_sparse.mtx count_matrix_genes.tsv count_matrix_barcodes.tsv",
        "E-MTAB-1.counts.mtx E-MTAB-1.counts.mtx_rows E-MTAB-1.counts.mtx_cols",
        "quants_mat.mtx quants_mat_cols.txt quants_mat_rows.txt",
        "counts.mtx rownames.txt colnames.txt",
        "Matrix.MTX Genes.TSV Barcodes.TSV",
        "matrix.mtx var.tsv obs.tsv",
    ],
)
def test_a_run_under_other_file_names(tmp_path, names):
    counts = COUNTS if names.startswith(("quants", "matrix.mtx var")) else COUNTS.T
    for name, content in zip(
        names.split(), [market(counts), GENE_LIST.encode(), BARCODES.encode()], strict=True
    ):
        write(tmp_path, name, gzip.compress(content) if name.endswith(".gz") else content)
    assert_are_the_cells(read_corpus(tmp_path))
    assert_are_the_cells(read_corpus(tmp_path / names.split()[0]))


def test_lists_that_r_wrote(tmp_path):
    write(tmp_path, "sc_counts.mtx", market(COUNTS.T))
    write(tmp_path, "sc_genes.csv", from_r(GENES))
    write(tmp_path, "sc_barcodes.csv", from_r(CELLS))
    assert_are_the_cells(read_corpus(tmp_path))


def test_each_of_several_runs_takes_its_own_lists(tmp_path):
    for run, order in [("GSM1_%s_wt", 1), ("GSM2_%s_ko", -1)]:
        write(tmp_path, run % "matrix" + ".mtx", market(COUNTS.T[:, ::order]))
        write(tmp_path, run % "genes" + ".tsv", GENE_LIST)
        write(tmp_path, run % "barcodes" + ".tsv", "\n".join(CELLS[::order]))
    assert_are_the_cells(read_corpus(tmp_path / "GSM1_matrix_wt.mtx"))
    assert read_corpus(tmp_path / "GSM2_matrix_ko.mtx").document_ids == CELLS[::-1]
    with pytest.raises(ValueError, match="several matrices"):
        read_corpus(tmp_path)


@pytest.mark.parametrize(
    "comment, counts",
    [('metadata_json: {"software_version": "spaceranger-2"}', COUNTS.T), ("", COUNTS)],
)
def test_a_lone_matrix_is_turned_only_by_its_header(tmp_path, comment, counts):
    corpus = read_corpus(write(tmp_path, "matrix.mtx", market(counts, comment)))
    assert dense(corpus) == COUNTS.tolist()
    assert f"documents in {'columns' if comment else 'rows'}" in corpus.describe()


def put_sparse(group, counts=COUNTS):
    matrix = sparse.csr_array(counts)
    group.update(data=matrix.data, indices=matrix.indices, indptr=matrix.indptr)


def cell_ranger_2(file, genome="mm9"):
    put_sparse(group := file.create_group(genome))
    group.update(genes=np.bytes_(IDS), gene_names=np.bytes_(GENES), barcodes=np.bytes_(CELLS))


def loom(file):
    file["matrix"] = COUNTS.T.astype(np.float32)
    file["row_attrs/Gene"], file["col_attrs/CellID"] = np.bytes_(GENES), np.bytes_(CELLS)


def biom(file):
    put_sparse(file.create_group("sample/matrix"))
    file["observation/ids"], file["sample/ids"] = np.bytes_(GENES), np.bytes_(CELLS)


@pytest.mark.parametrize("layout", [cell_ranger_2, loom, biom])
def test_hdf5_layouts(tmp_path, layout):
    with pytest.importorskip("h5py").File(tmp_path / "run.h5", "w") as file:
        layout(file)
    assert_are_the_cells(read_corpus(tmp_path / "run.h5"))


def test_two_genomes_need_a_choice(tmp_path):
    with pytest.importorskip("h5py").File(path := tmp_path / "run.h5", "w") as file:
        cell_ranger_2(file, "hg19")
        cell_ranger_2(file, "mm10")
    with pytest.raises(ValueError, match="'hg19', 'mm10'. Choose one with layer="):
        read_corpus(path)
    assert_are_the_cells(read_corpus(path, layer="mm10"))


def test_biom_as_json(tmp_path):
    table = {
        "matrix_type": "sparse",
        "rows": [{"id": gene} for gene in GENES],
        "columns": [{"id": cell} for cell in CELLS],
        "data": [[term, row, float(n)] for (row, term), n in np.ndenumerate(COUNTS) if n],
    }
    assert_are_the_cells(read_corpus(write(tmp_path, "table.biom", json.dumps(table))))


@pytest.mark.parametrize("kind", ["CRISPR Guide Capture", "Peaks"])
def test_anndata_keeps_only_genes_and_says_so(kind):
    data = pytest.importorskip("anndata").AnnData(
        np.c_[[900, 800, 700], COUNTS],
        obs=pd.DataFrame(index=list(CELLS)),
        var=pd.DataFrame({"feature_types": [kind] + ["Gene Expression"] * 6}, ["x", *GENES]),
    )
    assert_are_the_cells(corpus := read_corpus(data))
    assert f"1 feature of type {kind!r}" in corpus.describe()


def as_pairs(first, base):
    pairs = [[f"{i + base}:{n}" for i, n in enumerate(row) if n] for row in COUNTS]
    return "".join(" ".join([str(first(row)), *row]) + "\n" for row in pairs)


ENTRIES = [f"{row + 1} {term + 1} {n}\n" for (row, term), n in np.ndenumerate(COUNTS) if n]


@pytest.mark.parametrize(
    "name, content, terms",
    [
        ("train.txt", as_pairs(len, 0), "vocab.dat"),
        ("bow.feat", as_pairs(lambda _: 9, 1), "bow.vocab"),
        ("docword.x.txt", f"3\n6\n{len(ENTRIES)}\n" + "".join(ENTRIES), "vocab.x.txt"),
    ],
)
def test_a_folder_of_counts_and_terms_is_not_a_folder_of_texts(tmp_path, name, content, terms):
    write(tmp_path, name, content)
    write(tmp_path, terms, "\n".join(GENES))
    write(tmp_path, "README", "Counts of six terms.")
    corpus = read_corpus(tmp_path)
    assert (dense(corpus), corpus.vocabulary) == (COUNTS.tolist(), GENES)
    assert name in corpus.describe()


def test_a_folder_with_a_file_for_each_sample_is_refused(tmp_path):
    for cell, row in zip(CELLS, COUNTS, strict=True):
        write(tmp_path, f"{cell}.txt", "".join(map("{}\t{}\n".format, GENES, row)))
    with pytest.raises(ValueError, match="files of counts"):
        read_corpus(tmp_path)


def test_lists_of_rows_and_columns_that_could_be_either(tmp_path):
    path = write(tmp_path, "m.mtx", market(COUNTS.T))
    write(tmp_path, "m_rows.txt", "\n".join(GENES))
    write(tmp_path, "m_cols.txt", "soil\nreef\nlake")
    with pytest.raises(ValueError, match="documents_in="):
        read_corpus(path)
    corpus = read_corpus(path, documents_in="columns")
    assert (corpus.vocabulary, corpus.document_ids) == (GENES, ("soil", "reef", "lake"))
