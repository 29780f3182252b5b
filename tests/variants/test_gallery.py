"""Users' models are proved or refused, and their published draws are those of NUTS."""

import numpy as np
import pytest

import nbp_numpyro as nbp

from .gallery import GALLERY, K
from .reference import fitted, largest_drift, nuts_draws, order_of

ALWAYS = ["linked", "labelled"]


@pytest.mark.parametrize("name", GALLERY)
def test_topic_axes_are_those_stated_by_hand(name):
    variant = GALLERY[name]
    explained = nbp.explain(variant.model, variant.corpus)
    own = [row for row in explained.sites if row.site not in ("theta", "phi")]
    assert {row.site: list(row.topic_axes) for row in own if row.topic_axes} == variant.axes
    assert {row.site for row in own if row.unaligned} == variant.unaligned
    assert explained.identified == variant.identified


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        name if name in ALWAYS else pytest.param(name, marks=pytest.mark.exhaustive)
        for name in GALLERY
    ],
)
def test_the_aligned_posterior_is_that_of_nuts(name):
    variant = GALLERY[name]
    reference, (fit, posterior) = nuts_draws(variant), fitted(variant)
    order = order_of(variant, fit)
    drift, where = largest_drift(variant, posterior, reference, order)
    assert drift < 1, where
    if name in ALWAYS:
        swapped = np.roll(order, 1)
        assert sorted(order) == list(range(K))
        assert largest_drift(variant, posterior, reference, swapped)[0] > 1
