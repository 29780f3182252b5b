import pytest

from nbp_numpyro.rules import NoRule
from nbp_numpyro.rules.blocks import _planning


@pytest.fixture
def without_joint_blocks(monkeypatch):
    """Small models without a layer then reach the rules that larger ones and older chains get."""

    def refuse(*_):
        raise NoRule

    monkeypatch.setattr(_planning, "_updates", refuse)
