import numpy as np

COUNTS = np.array([[3, 0, 1, 0, 2], [0, 0, 0, 0, 0], [1, 12, 0, 4, 0], [0, 2, 2, 0, 1]])
TERMS = ("café", "NA", "007", "1e5", "null")
IDS = ("d3", "d1", "d10", "d2")


def dense(corpus):
    return corpus.counts.toarray().tolist()


def bags(corpus):
    """Each document's counts by term, which does not depend on the order of the columns."""
    return [
        {t: n for t, n in zip(corpus.vocabulary, row, strict=True) if n} for row in dense(corpus)
    ]


def write(folder, name, content):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def assert_is_the_sample(corpus, ids=None):
    assert dense(corpus) == COUNTS.tolist()
    assert corpus.vocabulary == TERMS
    assert ids is None or corpus.document_ids == ids
