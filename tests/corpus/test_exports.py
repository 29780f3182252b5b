"""Files in the layouts of real programs are read as meant, or refused with a remedy."""

import csv
import warnings

import pandas as pd
import pytest

from nbp_numpyro.corpus import Corpus, read_corpus

from . import exports, features
from .helpers import bags, dense, write

TEXT_FILES = exports.TABLES | exports.RECORDS


def is_refusal(expected):
    return (expected or "").startswith("refused: ")


def assert_refused(path, expected):
    with pytest.raises(ValueError) as caught:
        read_corpus(path)
    assert expected.removeprefix("refused: ") in str(caught.value).removeprefix(str(path))


def assert_are_the_texts(corpus, ids):
    assert bags(corpus) == bags(Corpus.from_texts(exports.TEXTS))
    assert ids is None or corpus.document_ids == tuple(ids.format(n=n) for n in (1, 2, 3))


def assert_are_the_counts(corpus, terms):
    assert corpus.document_ids == features.SAMPLES
    assert corpus.vocabulary == tuple(terms.format(**row) for row in features.FEATURES)
    assert dense(corpus) == features.COUNTS.tolist()


@pytest.mark.parametrize("name", TEXT_FILES)
def test_an_export_gives_its_texts_and_ids(tmp_path, name):
    content, ids = TEXT_FILES[name]
    path = write(tmp_path, name, content)
    if is_refusal(ids):
        assert_refused(path, ids)
    else:
        assert_are_the_texts(read_corpus(path), ids)


@pytest.mark.parametrize("name", features.TABLES)
def test_a_table_of_features_gives_its_samples(tmp_path, name):
    content, terms = features.TABLES[name]
    path = write(tmp_path, name, content)
    if is_refusal(terms):
        assert_refused(path, terms)
    else:
        assert_are_the_counts(read_corpus(path), terms)


def rows_of(content, name):
    lines = content.removeprefix("\ufeff").splitlines()
    return list(csv.reader(lines, delimiter="," if name.endswith(".csv") else "\t"))


def as_workbook(path, rows):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in rows:
        book.active.append([int(c) if isinstance(c, str) and c.isdecimal() else c for c in row])
    book.save(path)
    return path


@pytest.mark.parametrize("name", ["scopus.csv", "qualtrics.csv", "surveymonkey.csv", "lens.csv"])
def test_an_export_as_a_workbook_or_a_frame(tmp_path, name):
    content, ids = exports.TABLES[name]
    workbook = as_workbook(tmp_path / "export.xlsx", rows_of(content, name))
    assert_are_the_texts(read_corpus(workbook), ids)
    assert_are_the_texts(read_corpus(pd.read_csv(write(tmp_path, name, content))), ids)


@pytest.mark.parametrize("name", ["edger.tsv", "peaks.tsv", "pcawg.csv", "kegg.tsv", "deseq.csv"])
def test_features_as_a_workbook_or_a_frame(tmp_path, name):
    content, terms = features.TABLES[name]
    workbook = as_workbook(tmp_path / "counts.xlsx", rows_of(content, name))
    assert_are_the_counts(read_corpus(workbook), terms)
    for index in (None, 0):
        frame = pd.read_csv(
            write(tmp_path, name, content), sep=None, engine="python", index_col=index
        )
        assert_are_the_counts(read_corpus(frame), terms)


def test_annotations_go_once_the_orientation_is_settled(tmp_path):
    path = write(tmp_path, "counts.csv", features.TABLES["symbol.csv"][0])
    assert_are_the_counts(read_corpus(path, documents_in="columns"), "{gene}")


@pytest.mark.parametrize("name", ["savedrecs.ciw", "zotero.ris", "library.bib", "la010189"])
def test_a_folder_of_batches_is_one_export(tmp_path, name):
    for batch in ("1-", "2-"):
        write(tmp_path, batch + name, exports.RECORDS[name][0])
    assert bags(read_corpus(tmp_path)) == bags(Corpus.from_texts(exports.TEXTS * 2))


@pytest.mark.parametrize("name", ["savedrecs.ciw", "zotero.ris", "library.bib", "pubmed.xml"])
def test_records_that_are_cut_short(tmp_path, name):
    content = exports.RECORDS[name][0]
    assert_refused(write(tmp_path, name, content[: content.index("warm kitchens")]), "cut short")


def test_titles_can_be_joined_to_abstracts(tmp_path):
    path = write(tmp_path, "pubmed.txt", exports.RECORDS["pubmed.nbib"][0])
    joined = map(" ".join, zip(exports.TITLES, exports.TEXTS, strict=True))
    assert bags(read_corpus(path, text_column=["TI", "AB"])) == bags(Corpus.from_texts(joined))


@pytest.mark.parametrize(
    "lines",
    [
        [f"{who}: {text}" for text in exports.TEXTS for who in ("Q", "A")],
        [f"{who}: {text}" for text in exports.TEXTS for who in ("ANN", "BOB", "CY", "DEE")],
        [f"RT @{name}: {text}" for name in ("ann", "bo") for text in exports.TEXTS],
        [f"Abstract: {text}" for text in exports.TEXTS],
        [f"{tag} {n} {text}" for n, text in enumerate(exports.TEXTS) for tag in ("NASA", "#news")],
        [*exports.TEXTS] * 4,
    ],
)
def test_lines_that_begin_alike_are_still_documents(tmp_path, lines):
    assert read_corpus(write(tmp_path, "notes.txt", "\n".join(lines))).texts == tuple(lines)


@pytest.mark.parametrize("mark", ["NA", "NaN", "NULL", "#N/A", "\\N", "[No abstract available]"])
def test_a_mark_of_a_missing_text_is_an_empty_document(tmp_path, mark):
    corpus = read_corpus(write(tmp_path, "a.csv", f"id,text\n1,sodium na\n2,{mark}\n"))
    assert bags(corpus) == [{"sodium": 1, "na": 1}, {}]
    assert "read as empty" in corpus.describe()


@pytest.mark.parametrize(
    "rows, cell",
    [
        ([["doc", "ant", "bee"], ["d1", 1, 2], ["d2", "=B2+1", 0]], "B3"),
        ([["doc", "term", "count"], ["d1", "ant", 2], ["d1", "bee", "=C2*2"]], "C3"),
        ([["id", "text"], [1, "ants march"], [2, "=B2"]], "B3"),
        ([["doc", "ant", "bee"], ["d1", 1, "=B2"], ["d2", 3, "=B3"]], "C2"),
        ([["doc", "term", "count"], ["d1", "ant", 2], ["d2", "=B2", 1]], "B3"),
        ([["doc", "ant", '="bee"'], ["d1", 1, 2], ["d2", 3, 0]], "C1"),
        ([["id", "text"], [1, "ants march"], ["=A2+1", "bees hum"]], "A3"),
    ],
)
def test_a_formula_without_a_value_is_named(tmp_path, rows, cell):
    with warnings.catch_warnings(action="ignore"):
        assert_refused(as_workbook(tmp_path / "book.xlsx", rows), f"cell {cell} holds a formula")


@pytest.mark.parametrize(
    "name, choices",
    [
        ("scopus.csv", ["'Abstract'", "'EID'"]),
        ("featurecounts.txt", ["documents in columns", "'Geneid'", "'Length'", "'gene_name'"]),
        ("htseq.txt", ["'__no_feature'"]),
        ("otus-and-ph.csv", ["documents in rows", "'SampleID'", "'pH'"]),
    ],
)
def test_every_choice_is_described(tmp_path, name, choices):
    path = write(tmp_path, name, (TEXT_FILES | features.TABLES)[name][0])
    description = read_corpus(path).describe()
    assert [choice for choice in choices if choice not in description] == []


def test_documents_of_words_may_have_the_names_of_annotations(tmp_path):
    corpus = read_corpus(write(tmp_path, "a.csv", "word,length,order\nant,1,2\nbee,0,3\n"))
    assert corpus.document_ids == ("length", "order")


def test_intervals_without_a_header(tmp_path):
    content = features.by_feature("", "chr1|{n}000|{n}500|peak{n}|9|+|*")
    corpus = read_corpus(write(tmp_path, "multicov.bed", content))
    assert (dense(corpus), corpus.vocabulary[0]) == (features.COUNTS.tolist(), "chr1:1000:1500")


def test_descriptions_beside_ordinary_numbers_are_texts(tmp_path):
    content = features.by_feature("sku|description|stock|sold|returned", "{gene}|{about}|*")
    corpus = read_corpus(write(tmp_path, "shop.tsv", content))
    assert corpus.texts == tuple(row["about"] for row in features.FEATURES)
