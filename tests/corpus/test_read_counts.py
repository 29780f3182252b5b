import gzip
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import io, sparse

from nbp_numpyro.corpus import read_corpus

from .helpers import COUNTS, IDS, TERMS, assert_is_the_sample, bags, dense, write

WIDE = pd.DataFrame(COUNTS, IDS, TERMS)


def write_vocabulary(folder, terms, name="vocab.txt"):
    write(folder, name, "".join(f"{term}\n" for term in terms))


def as_bags(frame):
    return [[(i, int(n)) for i, n in enumerate(row) if n] for row in frame.to_numpy()]


def as_long(frame):
    return frame.rename_axis(index="document", columns="term").stack().rename("count").reset_index()


def wide(frame, path):
    frame.rename_axis("document").to_csv(path)


def wide_turned(frame, path):
    frame.T.rename_axis("Term").astype(float).to_csv(path, sep=";", decimal=",")


def wide_xlsx(frame, path):
    pytest.importorskip("openpyxl")
    with path.open("wb") as file:
        frame.rename_axis("document").to_excel(file)


def wide_parquet(frame, path):
    pytest.importorskip("pyarrow")
    frame.rename_axis("document").to_parquet(path)


def long(frame, path):
    as_long(frame).to_csv(path, sep="\t", index=False)


def long_json(frame, path):
    as_long(frame).to_json(path, orient="records", lines=True)


def market(frame, path, convert=sparse.coo_array):
    with path.open("wb") as file:
        io.mmwrite(file, convert(frame.to_numpy()))
    write_vocabulary(path.parent, frame.columns)


def market_array(frame, path):
    market(frame, path, lambda counts: counts.astype(float))


def npz(frame, path):
    with path.open("wb") as file:
        sparse.save_npz(file, sparse.csc_matrix(frame.to_numpy()))
    write_vocabulary(path.parent, frame.columns)


def svmlight(frame, path):
    datasets = pytest.importorskip("sklearn.datasets")
    datasets.dump_svmlight_file(frame.to_numpy(), -np.ones(len(frame)), str(path), comment="test")
    write_vocabulary(path.parent, frame.columns)


def uci(frame, path):
    corpora = pytest.importorskip("gensim.corpora")
    corpora.UciCorpus.serialize(str(path), as_bags(frame), dict(enumerate(frame.columns)))


def ldac(frame, path):
    corpora = pytest.importorskip("gensim.corpora")
    corpora.BleiCorpus.serialize(str(path), as_bags(frame), dict(enumerate(frame.columns)))


def market_gensim(frame, path):
    corpora = pytest.importorskip("gensim.corpora")
    corpora.MmCorpus.serialize(str(path), as_bags(frame), dict(enumerate(frame.columns)))
    write_vocabulary(path.parent, frame.columns)


def toolbox(frame, path):
    rows, columns = np.nonzero(frame.to_numpy())
    times = frame.to_numpy()[rows, columns]
    tokens = {"DS": np.repeat(rows + 1.0, times), "WS": np.repeat(columns + 1.0, times)}
    io.savemat(path, {**tokens, "WO": np.array(frame.columns, object)}, False, do_compression=True)


def tenx(frame, path):
    path.mkdir()
    with gzip.open(path / "matrix.mtx.gz", "wb") as file:
        io.mmwrite(file, sparse.coo_array(frame.to_numpy().T))
    features = "".join(f"G{i}\t{term}\tGene Expression\n" for i, term in enumerate(frame.columns))
    write(path, "features.tsv.gz", gzip.compress(features.encode()))
    write(path, "barcodes.tsv.gz", gzip.compress("\n".join(frame.index).encode()))


def h5ad(frame, path):
    anndata = pytest.importorskip("anndata")
    data = anndata.AnnData(sparse.csr_matrix(frame.to_numpy(np.float32)))
    data.obs_names, data.var_names = frame.index, frame.columns
    data.write_h5ad(path)


WITH_IDS = [wide, wide_turned, wide_xlsx, wide_parquet, long, long_json, tenx, h5ad]
WITHOUT_IDS = [market, market_array, market_gensim, npz, svmlight, uci, ldac, toolbox]
LABELS = [
    "NA",
    "null",
    "007",
    "1e5",
    "café",
    "word",
    "count",
    "a b",
    "x,y",
    'q"',
    "हिन्दी",
    "3",
    "id",
]


@st.composite
def frames(draw):
    shape = draw(array_shapes(min_dims=2, max_dims=2, max_side=6))
    counts = draw(arrays(np.int64, shape, elements=st.sampled_from([0, 0, 0, 1, 2, 7, 1000])))
    counts[-1, draw(st.integers(0, shape[1] - 1))] += 1  # A token list ends with a token.
    # Documents called "id" and "count" would give a turned table the header of a long one.
    ids = draw(st.permutations([label for label in LABELS if label != "id"]))[: shape[0]]
    terms = draw(st.permutations(LABELS))[: shape[1]]
    return pd.DataFrame(counts, ids, terms)


@pytest.mark.parametrize("writer", WITH_IDS + WITHOUT_IDS)
def test_round_trip_by_content_alone(writer, tmp_path):
    writer(WIDE, tmp_path / "probe")  # Skips here, outside Hypothesis, if a package is absent.

    @settings(max_examples=15, derandomize=True, deadline=None, database=None)
    @given(frames())
    @example(pd.DataFrame([[1, 0]], ["NA"], ["word", "count"]))
    def check(frame):
        with tempfile.TemporaryDirectory() as folder:
            writer(frame, path := Path(folder, "counts"))
            corpus = read_corpus(path)
        terms = sorted(frame.columns) if writer in (long, long_json) else list(frame.columns)
        assert list(corpus.vocabulary) == terms
        assert dense(corpus) == frame[terms].to_numpy().tolist()
        assert writer in WITHOUT_IDS or corpus.document_ids == tuple(frame.index)

    check()


@pytest.mark.parametrize("writer", [wide, long, market, svmlight, uci, ldac])
def test_text_forms_may_be_gzipped_utf16_with_windows_line_ends(writer, tmp_path):
    writer(WIDE, path := tmp_path / "counts")
    expected = bags(read_corpus(path))
    for file in list(tmp_path.glob("*")):
        if file.suffix != ".index":
            text = file.read_text("utf-8").replace("\n", "\r\n")
            write(tmp_path, file.name + ".gz", gzip.compress(text.encode("utf-16")))
        file.unlink()
    assert bags(read_corpus(tmp_path / "counts.gz")) == expected != [{}] * 4


@pytest.mark.parametrize(
    "content",
    [
        WIDE.to_csv(),
        WIDE.T.to_csv(),
        WIDE.to_csv(index_label=False),
        WIDE.to_csv(sep=" ", index_label=False),
        WIDE.to_csv(sep="\t", index_label="name"),
        WIDE.astype(float).to_csv(float_format="%.3f"),
        WIDE.astype(float).to_csv(float_format="%.2e"),
        WIDE.astype(float).to_csv(decimal=","),
        WIDE.replace(0, "").to_csv(),
        "Counts by document\n\n" + WIDE.to_csv(),
        "Counts by document,,,,,\n" + WIDE.T.to_csv(),
        WIDE.assign(Total=WIDE.sum(axis=1)).to_csv(),
        WIDE.assign(group=list("abab")).to_csv(),
    ],
)
def test_wide_tables(tmp_path, content):
    assert_is_the_sample(read_corpus(write(tmp_path, "a.csv", content)), IDS)


@pytest.mark.parametrize(
    ("content", "flag", "answer", "expected"),
    [
        (
            ",cat,dog\nann,1,2\nbob,0,3\n",
            "--documents-in",
            {"documents_in": "columns"},
            [[1, 0], [2, 3]],
        ),
        ("1,1,5\n1,2,6\n2,1,7\n", "--format long", {"format": "long"}, [[5, 6], [7, 0]]),
        ('doc,cat,dog\nd1,"1,200",3\n', "--decimal", {"decimal": "."}, [[1200, 3]]),
        ("doc;cat;dog\nd1;1.000;3\n", "--decimal", {"decimal": ","}, [[1000, 3]]),
        (
            "nr,cat\n" + "".join(f"{i},1\n" for i in range(6)),
            "--id-column",
            {"id_column": "nr"},
            [[1]] * 6,
        ),
    ],
)
def test_ambiguous_tables_name_the_option_that_settles_them(
    tmp_path, content, flag, answer, expected
):
    path = write(tmp_path, "a.csv", content)
    with pytest.raises(ValueError, match=flag):
        read_corpus(path)
    assert dense(read_corpus(path, **answer)) == expected


@pytest.mark.parametrize(
    "content",
    [
        "b,cat,1\nb,dog,2\na,cat,3\n",
        "doc,word\nb,dog\nb,cat\nb,dog\n" + "a,cat\n" * 3,
        "book,lexeme,times\nb,cat,1\nb,dog,2\na,cat,3\n",
        " N ;Word;Doc ID;tf_idf\n1,0;cat;b;0,2\n2,0;dog;b;0,1\n3,0;cat;a;0,5\n",
        ",doc,term,count\n0,b,cat,1\n1,b,dog,1\n2,a,cat,3\n3,b,dog,1\n",
    ],
)
def test_long_tables(tmp_path, content):
    corpus = read_corpus(write(tmp_path, "a.csv", content))
    assert (corpus.document_ids, bags(corpus)) == (("b", "a"), [{"cat": 1, "dog": 2}, {"cat": 3}])


@pytest.mark.parametrize("convert", [sparse.coo_array, np.array])
def test_symmetric_matrix_market(tmp_path, convert):
    matrix = COUNTS @ COUNTS.T
    io.mmwrite(tmp_path / "a.mtx", convert(matrix), symmetry="symmetric")
    assert dense(read_corpus(tmp_path / "a.mtx")) == matrix.tolist()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("news.vocab", "\n".join(TERMS)),
        ("Vocabulary.csv", "term\n" + "\n".join(TERMS)),
        ("news_terms.txt", "".join(f"{i + 1} {term}\n" for i, term in enumerate(TERMS))),
        ("dictionary.txt", "4\n" + "".join(f"{TERMS.index(t)}\t{t}\t2\n" for t in sorted(TERMS))),
        ("vocab.json", pd.Series(range(5), TERMS).to_json()),
    ],
)
def test_the_vocabulary_beside_a_matrix_names_and_turns_it(tmp_path, name, content):
    io.mmwrite(tmp_path / "news.mtx", sparse.coo_array(COUNTS.T))
    write(tmp_path, name, content)
    assert_is_the_sample(read_corpus(tmp_path / "news.mtx"))
    assert dense(read_corpus(tmp_path / "news.mtx", vocabulary="none")) == COUNTS.T.tolist()


def test_json_records_of_counts_omit_zeros(tmp_path):
    path = write(tmp_path, "a.json", '{"d1": {"cat": 1, "dog": 2}, "d2": {"cat": 3}}')
    assert bags(read_corpus(path)) == [{"cat": 1, "dog": 2}, {"cat": 3}]


def test_a_bare_table_takes_a_vocabulary(tmp_path):
    path = write(tmp_path, "a.csv", WIDE.to_csv(header=False))
    assert_is_the_sample(read_corpus(path, vocabulary=TERMS), IDS)


def test_svmlight_index_base(tmp_path):
    path = write(tmp_path, "a.svm", "1 1:2 2:1 # note\n-1 qid:4 2:3,0\n")
    assert read_corpus(path).metadata["label"].tolist() == [1, -1]
    write_vocabulary(tmp_path, ["x", "y"])
    assert bags(read_corpus(path)) == [{"x": 2, "y": 1}, {"y": 3}]
    write_vocabulary(tmp_path, ["x", "y", "z"])
    with pytest.raises(ValueError, match="--index-base 0"):
        read_corpus(path)
    assert bags(read_corpus(path, index_base=0)) == [{"y": 2, "z": 1}, {"z": 3}]


def test_tenx_repeated_symbols_and_antibodies(tmp_path):
    io.mmwrite(tmp_path / "run_matrix.mtx", sparse.coo_array([[1, 2], [3, 4], [5, 6]]))
    rows = ["G1\tTBCE\tGene Expression", "A1\tCD3\tAntibody Capture", "G2\tTBCE\tGene Expression"]
    write_vocabulary(tmp_path, rows, "run_features.tsv")
    write_vocabulary(tmp_path, ["AAAC-1", "AAAG-1"], "run_barcodes.tsv")
    corpus = read_corpus(tmp_path)
    assert bags(corpus) == [{"TBCE": 1, "TBCE-1": 5}, {"TBCE": 2, "TBCE-1": 6}]
    assert "Antibody Capture" in corpus.describe() and "TBCE-1" in corpus.describe()


def test_tenx_hdf5(tmp_path):
    h5py = pytest.importorskip("h5py")
    matrix = sparse.csc_array(COUNTS.T)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name in ["data", "indices", "indptr", "shape"]:
            file[f"matrix/{name}"] = getattr(matrix, name)
        file["matrix/barcodes"], file["matrix/features/name"] = IDS, TERMS
        file["matrix/features/feature_type"] = ["Gene Expression"] * 5
    assert_is_the_sample(read_corpus(tmp_path / "a.h5"), IDS)


def test_anndata_layers():
    anndata = pytest.importorskip("anndata")
    data = anndata.AnnData(np.log1p(WIDE), pd.DataFrame({"batch": list("aabb")}, IDS))
    data.layers["umi"] = COUNTS
    with pytest.raises(ValueError, match="normalised.*--layer.*'umi'"):
        read_corpus(data)
    assert_is_the_sample(read_corpus(data, layer="umi"), IDS)
    data.layers["counts"] = COUNTS
    assert read_corpus(data).metadata["batch"].tolist() == list("aabb")


def test_frames_and_matrices_in_memory():
    packed = pd.DataFrame.sparse.from_spmatrix(sparse.csr_matrix(COUNTS * 1.0), IDS, TERMS)
    for frame in [WIDE, WIDE.T, packed, WIDE.astype("Int64"), WIDE.reset_index()]:
        assert_is_the_sample(read_corpus(frame), IDS)
    assert bags(read_corpus(as_long(WIDE))) == bags(read_corpus(WIDE))
    for matrix in [COUNTS, COUNTS.tolist(), sparse.dok_array(COUNTS), as_bags(WIDE)]:
        assert_is_the_sample(read_corpus(matrix, vocabulary=TERMS))
    assert read_corpus(WIDE, min_df=2, stop_words=["na"]).vocabulary == ("café", "007", "null")


def test_count_vectorizer_output():
    vectorizer = pytest.importorskip("sklearn.feature_extraction.text").CountVectorizer()
    matrix = vectorizer.fit_transform(["dog cat dog", "owl"])
    expected = [{"cat": 1, "dog": 2}, {"owl": 1}]
    assert bags(read_corpus((matrix, vectorizer))) == expected
    assert bags(read_corpus(matrix, vocabulary=vectorizer.vocabulary_)) == expected


def test_gensim_corpora(tmp_path):
    corpora = pytest.importorskip("gensim.corpora")
    documents = [[], ["dog", "cat", "dog"], ["ant"]]
    dictionary = corpora.Dictionary(documents)
    stream = [dictionary.doc2bow(tokens) for tokens in documents]
    expected = [{}, {"cat": 1, "dog": 2}, {"ant": 1}]
    assert bags(read_corpus(documents)) == bags(read_corpus((iter(stream), dictionary))) == expected
    corpora.SvmLightCorpus.serialize(str(tmp_path / "a"), stream)
    dictionary.save_as_text(str(tmp_path / "a_wordids.txt"))
    assert bags(read_corpus(tmp_path / "a")) == expected
    corpora.BleiCorpus.serialize(str(tmp_path / "b"), stream, dictionary)
    assert bags(read_corpus(corpora.BleiCorpus(str(tmp_path / "b")))) == expected


@pytest.mark.parametrize("name", ["a.mtx", "a.npz", "a.mat", "a.ldac", "frame"])
def test_sparse_input_is_never_made_dense(tmp_path, name):
    matrix = sparse.coo_array(([1, 2], ([0, 49_999], [0, 999])))
    io.mmwrite(tmp_path / "a.mtx", matrix)
    io.savemat(tmp_path / "a.mat", {"counts": matrix})
    sparse.save_npz(tmp_path / "a.npz", matrix)
    write(tmp_path, "a.ldac", "1 0:1\n" + "0\n" * 49_998 + "1 999:2\n")
    source = pd.DataFrame.sparse.from_spmatrix(matrix) if name == "frame" else tmp_path / name
    tracemalloc.start()
    corpus = read_corpus(source)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert corpus.counts.shape == matrix.shape
    assert peak < np.prod(matrix.shape) / 3
