"""Metadata, known topics and seed words find their documents and terms by label."""

import numpy as np
import pandas as pd
import pytest

from nbp_numpyro.corpus import Corpus, encode, read_corpus, read_seed_words
from nbp_numpyro.zoo._fixed import fixed_rows

from .helpers import write

TEXTS, AGES = ["owl", "fox", "elk", "bat"], [1, 2, 3, 4]
SHUFFLE = [2, 0, 3, 1]


def ages(texts=TEXTS, ids=None, metadata=None):
    return Corpus.from_texts(texts, document_ids=ids, metadata=metadata).metadata["age"].tolist()


@pytest.mark.parametrize(
    ("ids", "labels"),
    [
        ([71, 72, 73, 74], [71, 72, 73, 74]),
        (["71", "72", "73", "74"], [71.0, 72.0, 73.0, 74.0]),
        (["a.txt", "b.txt", "c.txt", "d.txt"], ["A", "b ", "c", "d"]),
        (pd.date_range("2020", periods=4), pd.date_range("2020", periods=4)),
    ],
)
def test_metadata_follows_the_ids_in_its_index_or_a_column(ids, labels):
    frame = pd.DataFrame({"age": AGES}, labels).iloc[SHUFFLE]
    assert ages(ids=ids, metadata=frame) == AGES
    assert ages(ids=iter(ids), metadata={"age": frame["age"]}) == AGES
    assert ages(ids=ids, metadata=frame.reset_index(names="doc_id")) == AGES
    assert ages(pd.Series(TEXTS, ids), metadata=frame) == AGES


def test_a_column_is_taken_for_the_ids_only_if_its_name_says_so():
    counts = pd.DataFrame(np.eye(4, dtype=int), list("abcd"))
    frame = pd.DataFrame({"Sample": list("badc"), "age": [2, 1, 4, 3]})
    assert Corpus.from_counts(counts, metadata=frame).metadata["age"].tolist() == AGES
    with pytest.raises(ValueError, match="'partner_id' holds the documents' ids in another order"):
        Corpus.from_counts(counts, metadata=frame.rename(columns={"Sample": "partner_id"}))


def test_what_is_left_of_row_numbers_is_no_label():
    frame = pd.DataFrame({"text": TEXTS, "key": [1, 2, 3, 4], "age": AGES}, SHUFFLE)
    assert ages(frame["text"], frame["key"], frame[["age"]]) == AGES
    assert ages(ids=[1, 2, 3, 4], metadata=frame[["age"]]) == AGES
    assert ages(metadata=frame[["age"]]) == AGES


@pytest.mark.parametrize(
    ("ids", "labels", "message"),
    [
        (["ann", "bob", "cyd", "dee"], ["dee", "cyd", "bobb", "ann"], "'bob' .nearest: 'bobb'"),
        (["ann", "bob", "cyd", "dee"], ["w", "x", "y", "z"], "no row.*reset_index"),
        ([11, 12, 13, 14], [14, 13, 12, 91], "no row for the documents '11'"),
        (range(4), SHUFFLE, "sort_index"),
    ],
)
def test_labels_that_do_not_match_are_named(ids, labels, message):
    with pytest.raises(ValueError, match=message):
        ages(ids=ids, metadata=pd.DataFrame({"age": AGES}, labels))


CHANNELS = ["A[C>A]A", "A[C>A]T", "G[T>C]G"]
CATALOGUE = Corpus.from_counts([[1, 2, 3]], CHANNELS)
KNOWN = pd.DataFrame([[0.5, 0.25, 0.25], [0.125, 0.125, 0.75]], ["S1", "S2"], CHANNELS)


def assert_is_known(given):
    rows, names = fixed_rows(given, CATALOGUE, 3)
    assert (rows.tolist(), names) == (KNOWN.to_numpy().tolist(), ("S1", "S2"))


@pytest.mark.parametrize(
    "form",
    [
        lambda table: table,
        lambda table: table.T,
        lambda table: table.T.reset_index(names="Type"),
        lambda table: table.reset_index(),
        lambda table: table.to_dict("index"),
        lambda table: [row for _, row in table.iterrows()],
        lambda table: pytest.importorskip("polars").DataFrame(
            table.T.reset_index().to_dict("list")
        ),
        lambda table: table.set_axis(
            pd.MultiIndex.from_tuples([("T>C", "GTG"), ("C>A", "ACT"), ("C>A", "ACA")]), axis=1
        ),
    ],
)
def test_known_topics_in_memory_are_matched_by_term(form):
    assert_is_known(form(KNOWN.iloc[:, ::-1]))


def test_one_known_topic_is_matched_by_its_index():
    rows, names = fixed_rows(KNOWN.loc["S2"][::-1], CATALOGUE, 2)
    assert (rows.tolist(), names) == ([[0.125, 0.125, 0.75]], ("S2",))


@pytest.mark.parametrize(
    "content",
    [
        "Type,Context,S1,S2\nT>C,GTG,0.25,0.75\nC>A,ACA,0.5,0.125\nC>A,ACT,0.25,0.125\n",
        "Our set\r\n\r\nType;S1;S2\r\nACA>AAA;0,5;0,125\r\nACT>AAT;0,25;0,125\r\nGTG>GCG;0,25;0,75",
        '"","Type","S1","S2"\n"1","A[C>A]A",50%,12.5%\n"2","A[C>A]T",25%,12.5%\n"3","G[T>C]G",25%,75%',
        "\tA.C.A.A\tA.C.A.T\tG.T.C.G\nS1\t2\t1\t1\nS2\t1\t1\t6\n".encode("utf-16"),
    ],
)
def test_known_topics_in_a_file(tmp_path, content):
    assert_is_known(write(tmp_path, "known.txt", content))


def test_known_topics_in_a_workbook_and_a_gap_in_a_file(tmp_path):
    pytest.importorskip("openpyxl")
    KNOWN.T.to_excel(tmp_path / "known.xlsx")
    assert_is_known(tmp_path / "known.xlsx")
    KNOWN.T.replace(0.75, np.nan).to_csv(tmp_path / "gap.csv")
    with pytest.raises(ValueError, match=r"column 'S2', 'G\[T>C\]G' has ''"):
        assert_is_known(tmp_path / "gap.csv")


def test_new_counts_may_spell_their_terms_in_another_way():
    new = Corpus.from_counts([[7, 8, 9]], ["T>C:GTG", "C>A:ACT", "C>A:ACA"])
    assert encode(CATALOGUE, new)[0].counts.toarray().tolist() == [[9, 8, 7]]


SEEDS = {"farm": ["hen", "*corn", "wheat field"], "sea": ["no", "boat*"]}


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.yml", '---\nfarm: [hen, "*corn",\n  wheat field]  # crops\nsea: [no, boat*]\n'),
        ("b.yml", "farm:\n  - hen\n  - *corn\n  - wheat field\n'sea':\n- 'no'\n- boat*\n"),
        (
            "c.yml",
            "farm:\n  birds: [hen]\n  crops:\n    - '*corn'\n    - wheat field\nsea: no boat*",
        ),
        ("d.txt", "farm：hen，*corn、wheat field\nsea： no； boat*\n".encode("utf-16")),
        ("e.toml", 'farm = ["hen", "*corn", "wheat field"]\nsea = [\n  "no",\n  "boat*",\n]\n'),
        ("f.R", 'k <- list(farm = c("hen", "*corn", "wheat field"),\n  sea = c("no", "boat*"))'),
        (
            "g.json",
            '{"farm": {"a": ["hen"], "b": ["*corn", "wheat field"]}, "sea": ["no", "boat*"]}',
        ),
        ("h.dic", "%\n1\tfarm\n2\tsea\n%\nhen\t1\nno\t2\n*corn\t1\nwheat field\t1\nboat*\t2\n"),
        ("i.csv", "farm;sea\r\nhen;no\r\n*corn;boat*\r\nwheat field;\r\n"),
        ("j.csv", "Word,Topic\nhen,farm\n*corn,farm\nno,sea\nwheat field,farm\nboat*,sea\n"),
        ("k.csv", 'topic,words\nfarm,"hen, *corn, wheat field"\nsea,"no, boat*"\n'),
        ("l.csv", "farm,hen\nfarm,*corn\nfarm,wheat field\nsea,no\nsea,boat*\n"),
    ],
)
def test_seed_words_as_people_and_programs_write_them(tmp_path, name, content):
    assert read_seed_words(write(tmp_path, name, content)) == SEEDS


def test_seed_words_in_memory():
    nested = {"farm": {"a": ["hen"], "b": {"c": ("*corn", "wheat field")}}, "sea": "no, boat*"}
    table = pd.DataFrame({name: pd.Series(words) for name, words in SEEDS.items()})
    assert read_seed_words(nested) == read_seed_words(table) == SEEDS


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["__label__a the hens", "__label__b the owls", "__label__a more"], "fastText"),
        (["1 'a |words hen:2 owl", "-1 'b |words fox", "1 'c |words elk:3"], "Vowpal Wabbit"),
        ([f"3/12/21, 9:1{i} PM - Ann: on my way" for i in range(3)], "chat"),
        ([f"[09:1{i}] <ann> on my way" for i in range(3)], "chat"),
        (["Our survey", "", "Comments", "the bus was late", "it was cold"], "header_row=3"),
    ],
)
def test_lines_that_hold_more_than_texts_are_refused(tmp_path, lines, message):
    path = write(tmp_path, "lines.txt", "\n".join(lines))
    with pytest.raises(ValueError, match=message):
        read_corpus(path)
    assert read_corpus(path, format="lines").num_documents == len(lines)


def test_a_title_above_a_lone_column_is_no_document(tmp_path):
    path = write(tmp_path, "a.csv", "Our survey\nFeedback\nthe bus was late\nit was too cold\n")
    assert read_corpus(path).texts == ("the bus was late", "it was too cold")
