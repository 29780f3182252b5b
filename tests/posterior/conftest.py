import pytest

from .synthetic import as_fit, blocks, shuffled


@pytest.fixture(scope="session")
def corpus():
    return blocks()


@pytest.fixture(scope="session")
def record(corpus):
    return shuffled(corpus)


@pytest.fixture(scope="session")
def fit(record):
    return as_fit(record)
