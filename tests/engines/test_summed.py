"""The Hamiltonian move keeps the joint law of factors and counts, and follows a ridge."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import nbp_numpyro as nbp
from nbp_numpyro.distributions import Stream
from nbp_numpyro.engines import FIXED_MASS, Weights, _summed
from nbp_numpyro.runs import diagnose

from ..statistics import means_agree

PROBLEMS, FIXED = 4000, np.array([0.7, 0.3, 0, 0])
R, ETA = np.array([[0.3, 2.0, 1.0], [1.5, 0.05, 0], [4.0, 1.0, 0.5]]), np.array([0.1, 0.5, 1, 2])
P = np.array([[0.99, 0.9, 0.97], [0.5, 0.6, 0.8], [0.999, 0.998, 0.9]])


def is_kept():
    """The first topic is fixed, one cell is closed, and the scale differs from cell to cell."""
    rng = np.random.default_rng(0)
    theta = rng.gamma(R, P / (1 - P), (PROBLEMS, 3, 3))
    phi = rng.dirichlet(ETA, (PROBLEMS, 3))
    phi[:, 0] = FIXED
    counts = rng.poisson(theta @ phi)
    with np.errstate(divide="ignore"):
        logs = [np.maximum(np.log(x), -1e30).astype("f") for x in (theta, phi.swapaxes(1, 2))]
        tables = np.log(R), np.log(P), np.log(ETA), np.log(FIXED * FIXED_MASS)[None]
    weights = Weights(*map(jnp.asarray, (np.zeros((3, 1)), np.zeros((1, 3)), *tables)))

    def chain(key, counts, *logs):
        def move(i, carry):
            return _summed.hamiltonian_move(Stream.at(key, i), counts, carry[0], weights, 8)

        return jax.lax.fori_loop(0, 12, move, (logs, 0.0))

    keys = jax.random.split(jax.random.key(0), PROBLEMS)
    moved, rates = jax.jit(jax.vmap(chain))(keys, counts.astype("f"), *logs)
    new_theta, new_phi = np.exp(np.float64(moved[0])), np.exp(np.float64(moved[1])).swapaxes(1, 2)
    assert rates.mean() > 0.5 and not new_theta[:, 1, 2].any()
    np.testing.assert_allclose(new_phi[:, 0], phi[:, 0], atol=1e-5)

    def statistics(theta, phi):
        rates = theta @ phi
        parts = theta[:, R > 0] ** 0.25, phi[:, 1:] ** 0.25, (rates - counts) ** 2 / (1 + rates)
        return np.hstack([part.reshape(PROBLEMS, -1) for part in parts])

    changes = statistics(new_theta, new_phi) - statistics(theta, phi)
    return means_agree(changes, np.zeros(changes.shape[1]))


def test_the_move_keeps_the_joint_distribution():
    assert is_kept()


@pytest.mark.slow
@pytest.mark.parametrize("summand", [0, 1, 2])
def test_a_density_that_lacks_a_part_is_noticed(monkeypatch, summand):
    real = _summed.Landscape.log_density

    def lacking(*args):
        return [part * (1 - 0.5 * (n == summand)) for n, part in enumerate(real(*args))]

    monkeypatch.setattr(_summed.Landscape, "log_density", lacking)
    assert not is_kept()


@pytest.mark.slow
def test_overlapping_topics_of_large_counts_mix(monkeypatch):
    rng = np.random.default_rng(0)
    corpus = nbp.Corpus.from_counts(
        rng.poisson(rng.gamma(1, 4000, (12, 3)) @ rng.dirichlet(np.full(30, 2.0), 3))
    )

    def effective_draws():
        run = {"num_warmup": 200, "num_samples": 300, "num_chains": 2, "progress_bar": False}
        fit = nbp.fit(corpus, num_topics=3, fixed_num_topics=True, **run)
        return fit.topic_table().ess_bulk.min(), diagnose(fit.draws["total_dispersion"])[1]

    moved = effective_draws()
    monkeypatch.setattr("nbp_numpyro.engines._choice.leapfrogs_for", lambda *_: 0)
    monkeypatch.setattr("nbp_numpyro.rules.moves._total_ridge._LONG", np.inf)
    assert all(new > 2 * old for new, old in zip(moved, effective_draws(), strict=True))
