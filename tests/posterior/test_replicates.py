import copy
import pickle
import traceback
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from nbp_numpyro.posterior.align._topics import align
from nbp_numpyro.posterior.export._topic_draws import to_arviz
from tests.statistics import means_agree

from .synthetic import as_fit, blocks, shuffled


@pytest.mark.parametrize(
    ("layout", "size"),
    [("document scale", 30), ("gates", 30), ("given rates", 30), ("topic scale", 300)],
)
def test_replicates_have_the_mean_of_theta_phi(layout, size):
    """The largest is drawn cell by cell."""
    record = shuffled(blocks((2 * size, size), 4), chains=1, draws=1, slots=3, layout=layout)
    draw, replicates = record.snapshot(0, 0), as_fit(record).posterior_predictive(1200)
    counts = np.array([each.counts.toarray() for each in replicates])
    assert replicates[0].vocabulary == record.corpus.vocabulary
    assert replicates[0].document_ids == record.corpus.document_ids

    def by_block(table):  # Cells with counts enough for a mean to be normal.
        return table.reshape(*table.shape[:-1], 2, -1).sum(-1)[..., 1:, :]

    means = by_block(draw.theta() @ draw.phi())
    assert means_agree(by_block(counts), means)
    assert not means_agree(by_block(counts), 1.2 * means)


def test_a_dirichlet_layer_keeps_the_lengths(record):
    weights = record.weights
    mass = np.exp(weights.log_document) * np.exp(weights.log_topic).sum(-1, keepdims=True)
    scale = -np.log(mass + record.tokens.lengths[:, None])
    fit = as_fit(replace(record, weights=weights._replace(log_scale=scale)))
    for each in fit.posterior_predictive(3):
        assert_array_equal(each.counts.sum(axis=1), record.tokens.lengths)


def test_replicates_repeat_from_a_seed(fit):
    first, again, other = (fit.posterior_predictive(1, seed=s)[0].counts for s in (0, 0, 1))
    assert (first != again).nnz == 0 < (first != other).nnz
    with pytest.raises(ValueError, match="num_draws"):
        fit.posterior_predictive(0)


def test_leave_one_out_points_to_held_out_perplexity(fit):
    az, draws = pytest.importorskip("arviz"), fit.to_arviz()
    with pytest.raises(TypeError, match="completion_perplexity"):
        az.loo(draws)
    with pytest.raises(TypeError) as caught:
        az.compare({"a": draws, "b": draws})
    assert "completion_perplexity" in "".join(traceback.format_exception(caught.value))
    assert not hasattr(draws, "log_likelihood")
    for twin in (pickle.loads(pickle.dumps(draws)), copy.deepcopy(draws), draws.copy()):
        assert_array_equal(twin.posterior["r"], draws.posterior["r"])


def test_names_reach_arviz(fit):
    names = fit.rename_topics({1: "sport"}).to_arviz().posterior["r"].topic_name.values
    assert list(names) == ["", "sport"] + [""] * (len(fit.topics) - 2)
    assert "topic_name" not in fit.to_arviz().posterior.coords


def test_a_site_named_like_a_dimension_of_arviz_is_kept(record):
    sites, dims = ({**each, "chain": each["r"]} for each in (record.sites, record.dims))
    with pytest.warns(UserWarning, match="'chain' is 'chain_' here"):
        draws = to_arviz(align(replace(record, sites=sites, dims=dims)), ())
    np.testing.assert_array_equal(draws.posterior["chain_"], record.sites["r"])
