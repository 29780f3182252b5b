import copy
import math
import pickle
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

from nbp_numpyro.corpus import Corpus, encode

from .helpers import COUNTS, IDS, TERMS, assert_is_the_sample, bags, dense


@pytest.fixture
def corpus():
    return Corpus.from_counts(COUNTS, TERMS, document_ids=IDS, metadata={"year": [1, 2, 3, 4]})


@pytest.mark.parametrize("kind", ["bsr", "coo", "csc", "csr", "dia", "dok", "lil"])
@pytest.mark.parametrize("family", ["array", "matrix"])
def test_every_sparse_format(kind, family):
    assert_is_the_sample(
        Corpus.from_counts(getattr(sparse, f"{kind}_{family}")(COUNTS * 1.0), TERMS)
    )


def test_counts_are_a_canonical_read_only_copy():
    matrix = sparse.csr_array((np.uint8([200, 0, 200, 1]), [2, 1, 2, 0], [0, 4]), shape=(1, 3))
    counts = Corpus.from_counts(matrix).counts
    assert matrix.indices.tolist() == [2, 1, 2, 0]
    matrix.data[:] = 9
    assert (counts.indices.tolist(), counts.data.tolist()) == ([0, 2], [1, 400])
    with pytest.raises(ValueError, match="read-only"):
        counts.data[0] = 5


def test_a_corpus_cannot_change_and_equals_only_itself(corpus):
    with pytest.raises(AttributeError):
        corpus.vocabulary = ()
    frame = corpus.metadata
    frame["year"] = 0
    assert corpus.metadata["year"].tolist() == [1, 2, 3, 4]
    assert len({corpus, corpus, copy.copy(corpus)}) == 2
    assert not any(hasattr(corpus, name) for name in ["__len__", "__iter__", "__array__"])


def test_pickling_keeps_it_read_only_even_with_a_lambda():
    back = pickle.loads(pickle.dumps(Corpus.from_texts(["x y"], tokenizer=lambda t: t.split())))
    assert bags(back) == [{"x": 1, "y": 1}]
    assert not back.counts.data.flags.writeable


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, -1]], "negative.*row 0, column 1"),
        ([[1, 0], [0.5, 1]], "whole numbers.*row 1, column 0.*TF-IDF"),
        ([[np.nan]], "NaN"),
        ([[None, 1]], "NaN"),
        ([[np.inf]], "infinite"),
        ([[10**15]], "limit"),
        ([[6 * 10**8] * 2], "add up to"),
        ([[0, 0]], "no tokens"),
        (np.zeros((0, 3)), "no tokens"),
        ([1, 2], "2-D"),
        ([["a"]], "from_texts"),
        ([[1], [1, 2]], "matrix of numbers"),
        (sparse.coo_array(([2, -1], ([0, 0], [0, 0]))), "negative"),
        (sparse.coo_array((10**12, 2)), "limit"),
    ],
)
def test_what_is_not_counts_is_refused(matrix, message):
    with pytest.raises(ValueError, match=message):
        Corpus.from_counts(matrix)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ({"vocabulary": ["a"]}, "vocabulary has length 1.*2 terms"),
        ({"vocabulary": ["é", "e\u0301"]}, "duplicate"),
        ({"vocabulary": {"a", "b"}}, "ordered"),
        ({"vocabulary": {"a": 0, "b": 2}}, "gaps"),
        ({"document_ids": ["a", "b"]}, "document_ids has length 2"),
        ({"metadata": {"x": [1, 2]}}, "metadata has length 2"),
    ],
)
def test_labels_must_match(labels, message):
    with pytest.raises(ValueError, match=message):
        Corpus.from_counts([[1, 2]], **labels)


def test_metadata_indexed_by_id_is_aligned():
    metadata = pd.DataFrame({"x": [2, 1]}, index=["b", "a"])
    corpus = Corpus.from_counts([[1], [2]], document_ids=["a", "b"], metadata=metadata)
    assert corpus.metadata["x"].tolist() == [1, 2]


@pytest.mark.parametrize("fraction", ["0.07", "0.2", "0.28", "0.6", "0.8"])
def test_split_follows_the_authors_rule_exactly(fraction):
    rng = np.random.default_rng(0)
    whole = Corpus.from_counts([rng.multinomial(n, np.ones(9) / 9) for n in range(101)])
    train, test = whole.split(float(fraction))
    expected = [0] + [max(math.ceil(Fraction(fraction) * n) - 1, 1) for n in range(1, 101)]
    assert train.counts.sum(axis=1).tolist() == expected
    assert (train.counts + test.counts != whole.counts).nnz == 0


def test_split_is_a_uniform_choice_of_tokens():
    row = [1, 3, 2, 1, 2]
    chosen = Corpus.from_counts(np.tile(row, (20_000, 1))).split(0.5)[0].counts.toarray()

    def p_value(draws):
        outcomes, seen = np.unique(draws, axis=0, return_counts=True)
        expected = len(draws) * stats.multivariate_hypergeom(row, 4).pmf(outcomes)
        return stats.chi2.sf(((seen - expected) ** 2 / expected).sum(), len(seen) - 1)

    assert p_value(chosen) > 0.001
    chosen[:300] = [1, 3, 0, 0, 0]  # A sampler that sometimes takes the first tokens.
    assert p_value(chosen) < 0.001


def test_split_keeps_labels_and_obeys_its_seed(corpus):
    train, test = corpus.split(0.5, seed=1)
    assert train.vocabulary == TERMS and test.document_ids == IDS
    assert test.metadata.equals(corpus.metadata)
    assert dense(train) == dense(corpus.split(0.5, seed=1)[0])
    assert len({str(dense(corpus.split(0.5, seed)[0])) for seed in range(5)}) > 1


@pytest.mark.parametrize("fraction", [0, 1, 60, float("nan"), "0.5"])
def test_split_refuses_other_fractions(corpus, fraction):
    with pytest.raises(ValueError, match="between 0 and 1"):
        corpus.split(fraction)


def test_take_and_with_counts(corpus):
    part = corpus._take([2, 1])
    assert (part.document_ids, part.metadata["year"].tolist()) == (("d10", "d1"), [3, 2])
    assert dense(part) == COUNTS[[2, 1]].tolist()
    assert corpus._with_counts(0 * COUNTS).num_tokens == 0
    with pytest.raises(ValueError, match="shape"):
        corpus._with_counts(COUNTS.T)


@pytest.mark.parametrize(
    "new",
    [
        ["The DOG, the dog and a zebra", None],
        np.array(["dog dog zebra", ""]),
        pd.Series(["dog dog zebra", None]),
        [["Dog", "dog", "the", "zebra"], []],
        pd.DataFrame({"zebra": [1, 0], "dog": [2, 0], "yak": [0, 0]}),
        pd.DataFrame({"id": ["a", "b"], "text": ["dog dog zebra", ""]}),
        Corpus.from_counts([[1, 2], [0, 0]], ["zebra", "dog"]),
    ],
)
def test_encode_matches_terms_and_reports_the_unknown(new):
    encoded, tokens, terms = encode(Corpus.from_texts(["the cat", "a dog"]), new)
    assert (dense(encoded), tokens, terms) == ([[0, 2], [0, 0]], 1, 1)


def test_encode_counts_by_position(corpus):
    for new in [COUNTS, COUNTS.tolist(), sparse.csc_matrix(COUNTS), pd.DataFrame(COUNTS)]:
        assert_is_the_sample(encode(corpus, new)[0])
    assert encode(corpus, 0 * COUNTS)[0].num_tokens == 0
    with pytest.raises(ValueError, match="4 columns.*5 terms"):
        encode(corpus, COUNTS.T)


def test_encode_text_for_a_corpus_of_counts(corpus):
    assert bags(encode(corpus, ["CAFÉ na 007"])[0]) == [{"café": 1, "NA": 1, "007": 1}]
    with pytest.raises(ValueError, match="no vocabulary"):
        encode(Corpus.from_counts(COUNTS), ["café"])
    with pytest.raises(ValueError, match="must be a list"):
        encode(corpus, "café")
