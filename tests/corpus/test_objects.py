"""Other libraries' frames and vectorizers, as a corpus and as new documents."""

import io
import pickle

import pandas as pd
import pytest

from nbp_numpyro.corpus import Corpus, encode, read_corpus

from .helpers import bags, dense

COUNTS = {"doc_id": [11, 12, 13], "fog": [1, 0, 2], "hail": [0, 3, 1]}
TEXTS = {"id": ["a", "b"], "text": ["fog fog hail", None], "day": [3, 4]}
MAKERS = {
    "pandas": lambda pandas, data: pandas.DataFrame(data),
    "polars": lambda polars, data: polars.DataFrame(data),
    "polars lazy": lambda polars, data: polars.LazyFrame(data),
    "pyarrow": lambda pyarrow, data: pyarrow.table(data),
    "pyarrow batch": lambda pyarrow, data: pyarrow.record_batch(data),
}


@pytest.fixture(params=MAKERS)
def frame(request):
    library = pytest.importorskip(request.param.split()[0])
    return lambda data: MAKERS[request.param](library, data)


def test_every_library_s_frames_are_read_alike(frame):
    corpus = read_corpus(frame(COUNTS))
    assert (corpus.document_ids, corpus.vocabulary) == (("11", "12", "13"), ("fog", "hail"))
    assert dense(corpus) == [[1, 0], [0, 3], [2, 1]]
    assert bags(read_corpus(frame(TEXTS))) == [{"fog": 2, "hail": 1}, {}]
    made = Corpus.from_counts(frame({"fog": [1, 2]}), metadata=frame({"day": [3, 4]}))
    assert (made.vocabulary, made.metadata["day"].tolist()) == (("fog",), [3, 4])


@pytest.mark.parametrize(
    "data",
    [
        TEXTS,
        {"doc_id": [1, 2], "day": [3, 4], "hail": [1, 0], "fog": [2, 0]},
        {"day": [3, 4], "site": ["x", "y"], "hail": [1, 0], "fog": [2, 0]},
    ],
)
def test_new_documents_keep_their_metadata(frame, data):
    like = Corpus.from_texts(["fog", "hail"], metadata={"day": [1, 2], "site": ["x", "y"]})
    new, unknown, _ = encode(like, frame(data))
    assert (dense(new), unknown) == ([[2, 1], [0, 0]], 0)
    assert set(new.metadata) == {"day", "site"} & set(data)
    assert new.metadata["day"].tolist() == [3, 4]


@pytest.mark.parametrize(("library", "column"), [("polars", "Series"), ("pyarrow", "array")])
def test_columns_of_other_libraries(library, column):
    make = getattr(pytest.importorskip(library), column)
    expected = [{"fog": 1, "hail": 1}, {}]
    assert bags(read_corpus(make(["fog hail", None]))) == expected
    assert bags(Corpus.from_texts(make(["fog hail", None]))) == expected
    assert bags(Corpus.from_tokens(make([["fog", "hail"], []]))) == expected


def test_a_term_that_pandas_made_missing():
    table = "word,d1,d2\nfog,1,2\nnull,3,0\n"
    plain, indexed = (pd.read_csv(io.StringIO(table), index_col=i) for i in (None, 0))
    for frame in (plain, indexed, indexed.T):
        with pytest.raises(ValueError, match="term 2 .*keep_default_na=False"):
            read_corpus(frame)
    with pytest.raises(ValueError, match="keep_default_na=False"):
        Corpus.from_counts(indexed.T)


SENTENCES = ["Sea fog and sea mist", "dense sea fog, café", "mist and hail"]


@pytest.mark.parametrize(
    "settings",
    [
        {"ngram_range": (1, 2)},
        {"ngram_range": (2, 3), "stop_words": ["and"]},
        {"analyzer": "char_wb", "ngram_range": (3, 3)},
        {"binary": True},
        {"strip_accents": "ascii"},
    ],
)
def test_new_texts_are_cut_by_the_vectorizer(settings):
    vectorizer = pytest.importorskip("sklearn.feature_extraction.text").CountVectorizer(**settings)
    matrix = vectorizer.fit_transform(SENTENCES)
    for corpus in (read_corpus((matrix, vectorizer)), Corpus.from_counts(matrix, vectorizer)):
        assert dense(encode(pickle.loads(pickle.dumps(corpus)), SENTENCES)[0]) == dense(corpus)
    saved = Corpus._from_arrays(*corpus._to_arrays())
    if "strip_accents" in settings:
        assert encode(saved, SENTENCES)[1:] == (1, 1)
    else:
        with pytest.raises(ValueError, match="vectorizer, which cannot be saved"):
            encode(saved, SENTENCES)


@pytest.mark.parametrize("bigram", ["sea fog", "sea_fog"])
def test_texts_are_not_matched_to_bare_ngrams(bigram):
    with pytest.raises(ValueError, match=f"several words, such as '{bigram}'"):
        encode(Corpus.from_counts([[2, 2, 1]], ["sea", "fog", bigram]), SENTENCES)
    with pytest.warns(UserWarning, match="1.0% .* several words"):
        encode(Corpus.from_counts([[50, 49, 1]], ["sea", "fog", bigram]), SENTENCES)
