"""Geweke's test of every spelling, and proof that it notices each broken part."""

from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import nbp_numpyro as nbp
from nbp_numpyro.checking._check import judge
from nbp_numpyro.checking._geweke import Geweke
from nbp_numpyro.distributions import Stream
from nbp_numpyro.engines import CellSteps
from nbp_numpyro.engines.cells import NativeCells
from nbp_numpyro.gibbs import Sampler
from nbp_numpyro.program import Factorised, Listings
from nbp_numpyro.rules.factors import _pairs, _rescaling, _tallies, _views
from nbp_numpyro.rules.networks import _network

from ..statistics import FALSE_ALARM_RATE
from .models import (
    CASES,
    EXPOSURE,
    LINKS,
    MATRIX,
    ONE_MISSING,
    TENSOR,
    gamma,
    observe,
    plan,
    two_layers,
)


def beside_a_layer(corpus):
    theta = nbp.poisson_factors(
        corpus, 2, dispersion=gamma("r", (2,), 4.0, 3.0), probs=0.5, eta=1.0
    ).theta
    observe(dist.Poisson(theta @ gamma("w", (2, 3))), MATRIX)


CORPUS = nbp.Corpus.from_counts(
    MATRIX, metadata={"site": list("xyxy"), "party": list("aabb"), "day": [1, 1, 2, 3]}
)
SCALES = {"batch": "site", "content": "party", "exposure": EXPOSURE * ONE_MISSING, "eta": 1.0}
MODELS = {name: partial(case.model, *case.args) for name, case in CASES.items()} | {
    "beside a layer": partial(beside_a_layer, CORPUS),
    "two layers": partial(two_layers, CORPUS),
    "scaled layer": partial(nbp.zoo.gamma_nb, CORPUS, 2, a0=6, b0=6, e0=8, f0=2, **SCALES),
    "scaled chain": partial(
        nbp.zoo.dynamic_nb, CORPUS, 2, time="day", a0=6, b0=6, e0=30, f0=4, batch="site", eta=1.0
    ),
    "scaled lda": partial(nbp.zoo.lda, CORPUS, 2, **SCALES),
    "hpf": partial(nbp.zoo.hpf, MATRIX, 2, missing=~ONE_MISSING, a=2.0, a0=6.0),
    "poisson_tensor": partial(nbp.zoo.poisson_tensor, TENSOR, 2, diagonal=False, a=1.0, a0=8.0),
    "edge_partition": partial(nbp.zoo.edge_partition, LINKS, 2, missing=([0], [2]), a=1.0, a0=8.0),
    "pgds": partial(nbp.zoo.pgds, MATRIX, 2, missing=~ONE_MISSING, forecast=1, eta=1.0, a0=8.0),
}
EVERY_RUN = ("hierarchical", "exposure", "network", "nb dispersion")


@cache
def geweke(name):
    return Geweke(MODELS[name], Sampler(MODELS[name], (), {}), 0)


def verdict(name, engine="blocked"):
    return judge(geweke(name).z_scores(Sampler(MODELS[name], (), {}, engine=engine)))


def grouped(name, *values, label, is_due):
    marks = [pytest.mark.xdist_group(f"factors {name}"), pytest.mark.slow]
    return pytest.param(
        name, *values, id=label, marks=marks + [pytest.mark.exhaustive] * (not is_due)
    )


@pytest.mark.parametrize(
    ("name", "engine"),
    [
        grouped(
            name, engine, label=f"{name}-{engine}", is_due=name in EVERY_RUN and engine == "auto"
        )
        for name in MODELS
        for engine in ("auto", "blocked")
    ],
)
def test_the_sampler_keeps_the_joint_distribution(name, engine):
    result = verdict(name, engine)
    assert result, result


def test_a_layers_theta_is_conjugate_beside_a_factorised_site():
    assert plan(MODELS["beside a layer"]) == "r:Gamma theta:Gamma w:Gamma"


def ignoring_missing_cells(original):
    return lambda self, logs, part, cells, *rest: original(
        self, logs, part, cells._replace(others=None), *rest
    )


def one_way(original):
    return lambda *args: (jnp.triu((found := original(*args))[0], 2), found[1])


def no_marginal(original):
    return lambda *args: [0 * each for each in original(*args)]


BROKEN = {
    "missing cells count": ("one missing", Factorised, "exposure", ignoring_missing_cells),
    "uneven exposure": ("exposure", _views, "_is_even", lambda _: lambda site, part: True),
    "no shapes": ("hierarchical", _rescaling, "log_change", lambda f: lambda a, *x: f(0 * a, *x)),
    "one count a link": ("network", _tallies, "positive_poisson", lambda _: lambda _, x: 1),
    "some pairs lost": ("network", _pairs.Pairs, "_weights", one_way),
    "no hazard": ("nb dispersion", _tallies, "log_hazard", lambda _: jnp.zeros_like),
    "no gamma": ("nb mean", _tallies, "log_gamma", lambda _: lambda _, shape: jnp.log(shape)),
    "transition unweighed": ("dynamic", _network.Network, "log_marginal", no_marginal),
}


@pytest.mark.parametrize(
    ("name", "fault"),
    [
        grouped(x[0], fault, label=fault, is_due=x[0] in EVERY_RUN[:1])
        for fault, x in BROKEN.items()
    ],
)
def test_a_broken_part_is_noticed(name, fault, monkeypatch):
    _, owner, attribute, broken = BROKEN[fault]
    monkeypatch.setattr(owner, attribute, broken(getattr(owner, attribute)))
    assert verdict(name).verdict == "failed"


def tables_and_rows(num_modes):
    rng = np.random.default_rng(0)
    tables = [np.float32(rng.random((size, 5))) for size in (6, 4, 3)[:num_modes]]
    tables[0][0], tables[-1][:, 2] = 0, 0
    return tables, [np.int32(rng.integers(len(table), size=300)) for table in tables]


@pytest.mark.parametrize(
    ("steps", "num_modes"), [(CellSteps(), 3), (NativeCells(), 3), (NativeCells(), 1)]
)
def test_small_and_large_counts_are_split_in_proportion(steps, num_modes):
    tables, rows = tables_and_rows(num_modes)
    counts = np.random.default_rng(1).integers(600, size=300)
    tallies = jax.jit(steps.split)(Stream(*np.uint32([1, 2])), tables, rows, counts)

    def p_value(modes):
        weights = np.prod([tables[n][rows[n]] for n in modes], 0, float)
        expected = np.zeros(tables[-1].shape)
        shares = weights / np.maximum(weights.sum(1, keepdims=True), 1e-30)
        np.add.at(expected, rows[-1], counts[:, None] * shares)
        is_open, found = expected > 0, np.asarray(tallies[-1])
        return stats.chisquare(found[is_open], expected[is_open], sum_check=False).pvalue

    # A cell whose weights are all 0 is left out.
    assert all(tally.sum() == counts[rows[0] > 0].sum() for tally in tallies)
    assert not tallies[0][:, 2].any() and p_value(range(num_modes)) > FALSE_ALARM_RATE
    assert num_modes == 1 or p_value([0, 2]) < FALSE_ALARM_RATE


def test_the_loops_sum_as_jax_does_and_lose_no_small_term():
    tables, rows = tables_and_rows(3)
    amounts, long = np.linspace(0, 1, 300), np.append(1.0, np.full(10**6, 1e-8))
    for steps in (NativeCells(), Listings()):
        weights = np.prod([table[at] for table, at in zip(tables, rows, strict=True)], 0)
        np.testing.assert_allclose(jax.jit(steps.rates)(tables, rows), weights.sum(1), rtol=1e-5)
        expected = [amounts[rows[0] == row] @ weights[rows[0] == row] for row in range(6)]
        np.testing.assert_allclose(jax.jit(steps.sums)(tables, rows, amounts), expected, rtol=1e-5)
        total = jax.jit(steps.sums)([np.ones((1, 5))], [np.zeros(len(long), np.int32)], long)
        np.testing.assert_allclose(total, 1.01, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.exhaustive
def test_counts_past_float32_are_sampled_in_64_bits():
    counts = np.outer([1, 2, 3, 4], [1, 2, 5]) * 2**21
    model = CASES["matrix"].model
    assert Sampler(model, (counts,), {})._doubled
    found = nbp.sample(
        model, counts, num_warmup=300, num_samples=50, num_chains=1, progress_bar=False
    )
    # The prior's rate of 3 beside exposures of thousands shrinks the fit by under 1%.
    np.testing.assert_allclose(found.predict(counts > 0)["estimate"], counts.ravel(), rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hpf", "edge_partition"])
def test_a_sweep_for_a_gpu_calls_no_loop_of_the_host(name):
    sampler = Sampler(MODELS[name], (), {}, platform="cuda")
    state = jax.eval_shape(sampler.init, jax.random.PRNGKey(0), inputs := sampler.inputs(), {})
    text = jax.export.export(jax.jit(sampler.sweep), platforms=["cuda"])(
        state, inputs
    ).mlir_module()
    assert "nbp_numpyro_" not in text and "callback" not in text
