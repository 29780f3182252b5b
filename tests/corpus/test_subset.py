import numpy as np
import pandas as pd
import pytest

from nbp_numpyro import Corpus

TEXTS = ["red fox", "grey owl", "brown hare", "red kite"]
IDS = ["fox.txt", "owl.txt", "hare.txt", "kite.txt"]
CORPUS = Corpus.from_texts(TEXTS, document_ids=IDS, metadata={"legs": [4, 2, 4, 2]})
BIRDS = CORPUS.metadata["legs"] == 2


@pytest.mark.parametrize(
    "rows",
    [
        BIRDS,
        BIRDS.to_numpy(),
        list(BIRDS),
        BIRDS.sort_values(),
        BIRDS.set_axis(IDS).sort_index(),
        pd.Series([None, True, False, True], dtype="boolean"),
        [1, -1],
        np.array([1, 3]),
        slice(1, None, 2),
        ["owl.txt", "Kite"],
        {"kite.txt", "owl.txt"},
    ],
)
def test_a_subset_keeps_texts_ids_and_metadata_together(rows):
    birds = CORPUS.subset(rows)
    assert birds.texts == ("grey owl", "red kite")
    assert birds.document_ids == ("owl.txt", "kite.txt")
    assert birds.metadata.to_dict() == {"legs": {0: 2, 1: 2}}
    assert birds.vocabulary == CORPUS.vocabulary
    assert (birds.counts != CORPUS.counts[[1, 3]]).nnz == 0
    assert "2 of 4 documents" in birds.describe()


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([True, False], "2 values, but the corpus has 4"),
        ([0, 1, 0, 1], "rows == 1"),
        ([7], "rows 0 to 3, and not '7'"),
        (["owls.txt"], r"'owls.txt' \(nearest: 'owl.txt'\)"),
        (BIRDS.set_axis([3, 5, 8, 9]), "index of the mask"),
        ([False] * 4, "empty"),
        ([0.5], "row numbers"),
        (CORPUS.metadata, "DataFrame"),
    ],
)
def test_a_doubtful_selection_is_refused(rows, message):
    with pytest.raises(ValueError, match=message):
        CORPUS.subset(rows)
