"""The sweep's own bits and whole-array draws."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import special, stats

from nbp_numpyro.distributions import _draws
from nbp_numpyro.distributions._bits import Stream, threefry

from ..statistics import frequencies_agree

SIZE, BINS = 200_000, 50
STREAM = Stream.at(jax.random.key(0), 0)


def is_uniform(values):
    counts = np.histogram(values, BINS, (0, 1))[0]
    return frequencies_agree(counts, np.size(values), np.full(BINS, 1 / BINS))


def gamma_cdf(shape, logs):
    logs = np.asarray(logs, float)
    tail = np.exp(shape * np.minimum(logs, 0) - special.gammaln(shape + 1))
    return np.where(logs < -100, tail, special.gammainc(shape, np.exp(logs)))


def test_twenty_rounds_equal_jax_threefry():
    key, counters = np.array([7, 2**31 + 5], np.uint32), np.arange(8, dtype=np.uint32)
    ours = np.concatenate(threefry(tuple(key), counters[:4], counters[4:], rounds=20))
    np.testing.assert_array_equal(ours, threefry_2x32(key, counters))


def test_substreams_are_distinct_and_independent():
    level = [Stream.at(jax.random.key(seed), step) for seed in (0, 1) for step in (0, 1)]
    streams = level + [leaf for top in level for s in top.split(4) for leaf in (s, *s.split(4))]
    assert len({(int(s.low), int(s.high)) for s in streams}) == len(streams)
    first, second = (np.asarray(s.uniform((SIZE,))) for s in STREAM.split())
    assert is_uniform((first + second) % 1) and is_uniform((first - second) % 1)
    assert not is_uniform((first - first) % 1)


@pytest.mark.parametrize("shape", [1e-4, 0.01, 0.6, 1.0, 3.7, 1e5])
def test_log_gamma_has_the_gamma_law(shape):
    logs = _draws.log_gamma(STREAM, jnp.full(SIZE, shape))
    assert np.isfinite(logs).all()
    assert is_uniform(gamma_cdf(shape, logs))


def test_accepting_every_proposal_is_noticed(monkeypatch):
    monkeypatch.setattr(_draws, "uniform_of", lambda bits: jnp.zeros(bits.shape))
    logs = jax.jit(lambda shape: _draws.log_gamma.__wrapped__(STREAM, shape))(jnp.ones(SIZE))
    assert not is_uniform(gamma_cdf(1.0, logs))


def test_redrawn_entries_keep_their_own_shape():
    shapes = np.random.default_rng(0).choice([0.05, 1.0, 40.0], SIZE)
    assert is_uniform(gamma_cdf(shapes, _draws.log_gamma(STREAM, shapes)))


def test_beta_keeps_the_tail_that_float32_would_round_to_one():
    logit = np.asarray(_draws.logit_beta(STREAM, jnp.ones(SIZE), 0.001), float)
    assert is_uniform(np.exp(0.001 * special.log_expit(-logit)))


@pytest.mark.parametrize(("customers", "r"), [(1, 2.0), (7, 0.5), (3000, 3.0), (50, 1e4)])
def test_table_counts_have_the_crt_law(customers, r):
    tables = np.asarray(_draws.table_counts(STREAM, jnp.full(SIZE, customers), np.log(r)))
    law = np.ones(1)
    for chance in r / (r + np.arange(customers)):
        law = np.convolve(law, [1 - chance, chance])[:100]
    counts = np.bincount(tables, minlength=len(law))
    assert frequencies_agree(counts, SIZE, law)
    assert not frequencies_agree(counts, SIZE, stats.poisson.pmf(range(len(law)), tables.mean()))


def test_the_first_customer_opens_a_table_when_r_underflows():
    customers = jnp.array([0, 1, 500])
    assert _draws.table_counts(STREAM, customers, -1e30).tolist() == [0, 1, 1]
    assert _draws.opens_table(STREAM, 0.0, customers).tolist() == [True, False, False]
