import datetime
import io
import json

import numpy as np
import pandas as pd
import pytest

from nbp_numpyro.corpus import Corpus, encode

TEXTS = ["The café\x00", "", "Dogs bark \ud800 at dogs"]
DAYS = pd.to_datetime(["2020-01-02 03:04", None, "2021-07-01 00:00"])
COLUMNS = {
    "integer": [1, 2, 3],
    "float32": np.array([0.5, np.nan, np.inf], np.float32),
    "flag": [True, False, True],
    "text": ["007", None, "NA"],
    "nullable text": pd.array(["a", None, ""], "string"),
    "nullable integer": pd.array([2**62 + 1, None, 3], "Int64"),
    "nullable flag": pd.array([True, None, False], "boolean"),
    "category": pd.Categorical(["b", None, "a"], ["c", "b", "a"], ordered=True),
    "bins": pd.cut([1.0, 5.0, 9.0], 2),
    "time": DAYS,
    "zoned": DAYS.tz_localize("Europe/Paris"),
    "offset": DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=-5, minutes=-30))),
    "duration": DAYS - DAYS[0],
    "month": DAYS.to_period("M"),
    "date": [datetime.date(2020, 1, 2), None, datetime.date(1, 1, 1)],
    "mixed": [1, "1", ["a", {"b": 2.5}]],
}


def through_a_file(corpus):
    arrays, info = corpus._to_arrays()
    file = io.BytesIO()
    np.savez(file, **arrays)
    file.seek(0)
    return Corpus._from_arrays(np.load(file), json.loads(json.dumps(info, allow_nan=False)))


def test_counts_labels_and_settings_come_back():
    corpus = Corpus.from_texts(TEXTS, document_ids=["007", "", "é"], min_length=3, numbers=False)
    back = through_a_file(corpus)
    assert (back.counts != corpus.counts).nnz == 0
    for name in ["vocabulary", "document_ids", "texts", "_tokenizing"]:
        assert getattr(back, name) == getattr(corpus, name)
    assert back.describe() == corpus.describe()


@pytest.mark.parametrize("name", COLUMNS)
def test_metadata_comes_back_with_its_type(name):
    corpus = Corpus.from_texts(TEXTS, metadata={name: COLUMNS[name]})
    pd.testing.assert_frame_equal(through_a_file(corpus).metadata, corpus.metadata)


def test_a_part_without_tokens_or_labels_comes_back():
    back = through_a_file(Corpus.from_counts([[1, 0]]).split(0.5)[1])
    assert (back.num_tokens, back.vocabulary, back.texts) == (0, ("0", "1"), None)


def test_a_lost_tokenizer_asks_for_token_lists():
    back = through_a_file(Corpus.from_texts(["X|b c"], tokenizer=lambda text: text.split("|")))
    with pytest.raises(ValueError, match="pass token lists"):
        encode(back, ["x|b c"])
    assert encode(back, [["B c"]])[0].counts.toarray().tolist() == [[1, 0]]


def test_format_1_still_opens():
    def strings(name, data, ends):
        return {f"{name}_utf8": np.frombuffer(data, np.uint8), f"{name}_ends": np.array(ends)}

    arrays = {"data": np.array([2]), "indices": np.array([1]), "indptr": np.array([0, 1])}
    arrays |= strings("vocabulary", b"catdog", [3, 6])
    arrays |= strings("metadata_0", b'["value", "007"]', [16])
    rules = {"splitter": "words", "lowercase": True, "min_length": 2, "numbers": True}
    info = {
        "version": 1,
        "shape": [1, 2],
        "notes": [],
        "metadata": [{"name": "agent", "kind": "cells", "nullable_text": False}],
        "tokenizing": {**rules, "stop_words": ["the"]},
    }
    corpus = Corpus._from_arrays(arrays, info)
    assert corpus.metadata["agent"].tolist() == ["007"]
    encoded, unknown, _ = encode(corpus, ["The DOG"])
    assert (encoded.counts.toarray().tolist(), unknown) == ([[0, 1]], 0)


def test_damage_and_newer_formats_are_named():
    arrays, info = Corpus.from_counts([[1, 2]])._to_arrays()
    with pytest.raises(ValueError, match="Upgrade"):
        Corpus._from_arrays(arrays, {**info, "version": 2})
    with pytest.raises(ValueError, match="damaged"):
        Corpus._from_arrays({**arrays, "indices": np.array([0, 9])}, info)
