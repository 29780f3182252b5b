import json

import numpy as np
import pytest

from nbp_numpyro.corpus import Corpus, encode, read_corpus

from .helpers import COUNTS, bags


def planted(size=300):
    """Texts on 40 topics of 5 words each, some with a phrase among their words."""
    rng = np.random.default_rng(0)
    texts = []
    for row in range(size):
        words = [f"{'abcde'[i]}x{row % 40}" for i in rng.integers(5, size=12)]
        extra = ["Interest rate", "New York City", "salt, pepper", "bank of England", "rate"]
        words.insert(rng.integers(12), extra[row % 7] if row % 7 < 5 else "new")
        texts.append(" ".join(words) + ".")
    return texts


TEXTS = planted()


@pytest.fixture(scope="module")
def corpus():
    return read_corpus(TEXTS, phrases=True)


def test_collocations_are_joined_and_words_of_one_topic_are_not(corpus):
    joined = {term for term in corpus.vocabulary if "_" in term}
    assert {term for term in joined if "x" not in term} == {"interest_rate", "new_york_city"}
    # Of 800 pairs within topics, all with a high mutual information, order leaves few.
    assert len(joined) < 2 + 800 * 0.03
    totals = dict(zip(corpus.vocabulary, corpus.counts.sum(axis=0), strict=True))
    assert (totals["interest_rate"], totals["rate"], totals["new_york_city"]) == (43, 43, 43)
    assert "interest" not in totals and "interest_rate" in corpus.describe()


def test_no_word_is_lost_or_counted_twice(corpus):
    plain = read_corpus(TEXTS)
    for before, after in zip(bags(plain), bags(corpus), strict=True):
        words = [word for term, n in after.items() for word in term.split("_") * n]
        assert {word: words.count(word) for word in words} == before


def test_new_texts_are_joined_alike_after_saving(corpus):
    arrays, info = corpus._to_arrays()
    back = Corpus._from_arrays(arrays, json.loads(json.dumps(info)))
    assert bags(encode(back, TEXTS)[0]) == bags(corpus)
    new = ["INTEREST-RATE; interest. Rate", "interest", "rate new york city", None]
    assert bags(encode(back, new)[0]) == [
        {"interest_rate": 1, "rate": 1},
        {},
        {"rate": 1, "new_york_city": 1},
        {},
    ]
    assert bags(encode(back, [["Interest", "rate"]])[0]) == [{"interest_rate": 1}]


def test_token_lists_are_read_once_and_rare_phrases_stay_words():
    lists = [["hot", "dog", f"w{i}"] for i in range(6)] + [["ice", "cream"] * 6, ["ice"]]
    corpus = Corpus.from_tokens(iter(lists), phrases=True, min_df=2)
    assert corpus.vocabulary == ("hot_dog", "ice")


def test_without_collocations_the_counts_are_the_usual_ones():
    texts = ["Café—crème l’été, naïve\u00ad ½ x_y ©", "", "हिन्दी भाषा... (a-b) 3.5"]
    corpus = Corpus.from_texts(texts, phrases=True)
    assert bags(corpus) == bags(Corpus.from_texts(texts)) and "none found" in corpus.describe()


def test_counts_have_no_phrases():
    with pytest.raises(ValueError, match="--phrases.*applies to text"):
        read_corpus(COUNTS, phrases=True)
    assert read_corpus(COUNTS, phrases=False).num_tokens == COUNTS.sum()
