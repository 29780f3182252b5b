"""Geweke's test for every model in the table, and proof that it notices each broken rule."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from nbp_numpyro.checking._check import judge
from nbp_numpyro.engines import Tokens
from nbp_numpyro.engines.blocked import _engine as _blocked
from nbp_numpyro.engines.blocked import _gaussian
from nbp_numpyro.engines.collapsed import _dense
from nbp_numpyro.engines.collapsed import _sparse as _collapsed
from nbp_numpyro.engines.entries import _engine as _entries
from nbp_numpyro.gibbs import Inputs
from nbp_numpyro.program import initial_sites
from nbp_numpyro.program.algebra import _counts
from nbp_numpyro.rules import _density, _uses
from nbp_numpyro.rules.conjugate import _beta_shape, _gate, _hierarchy, _probability
from nbp_numpyro.rules.fallback import _flip, _nuts, _slice
from nbp_numpyro.rules.moves import _gated_blocks, _summed_gate
from nbp_numpyro.rules.networks import _chain, _network, _split

from .table import CASES, CORPUS, ZOO, geweke

# Rules get whole tables from the dense loop and the step by entry, and lists of tokens from the
# other two token steps. Each model takes both forms, and these take all four steps.
EVERY_STEP = ("gamma_nb", "nb_ftm", "nb_process", "own rows", "by term")
# The fallback reads counts only through their density, which one test holds to be the same from
# every engine. So these models take one engine.
BY_DENSITY = (
    "lognormal_dispersion",
    "squared and shrunk",
    "in both",
    "regression",
    "uneven simplex",
    "spike and slab",
    "soft hdp",
)
# Unless all tests are asked for, the other models take only their first engine.
EVERY_RUN = ("gamma_nb", "nb_ftm", "own rows", "by term", "bursty_nb", "belief_net", "dynamic_nb")
QUICK = ("gamma_nb",)
# `test_bursts.py` holds these token steps to enumeration, and another step tests the same rules.
EXHAUSTIVE = (
    "nb_ftm-entries",
    "gated rates-collapsed",
    "by term-collapsed",
    "by term-entries",
    "blocked repeats",
    "sums-collapsed",
)


def grouped(name, *values, label, is_repeat=False):
    """One worker takes all the tests of a model, since they share its compiled simulator."""
    marks = [pytest.mark.xdist_group(name), *[pytest.mark.slow] * (name not in QUICK)]
    marks += [pytest.mark.exhaustive] * (is_repeat or label in EXHAUSTIVE)
    return pytest.param(name, *values, id=label, marks=marks)


def engines_of(name):
    if CASES[name].data is not CORPUS:
        return ["blocked"]
    # Every step's count of repeats is held to its tokens elsewhere, and the zoo has sums too.
    if name in ("gated rates", "shrunk bursts", "sums"):
        return ["collapsed"]
    if name in EVERY_STEP:
        return ["collapsed", "blocked", "sparse", "entries"]
    return ["collapsed"] + ["blocked" if name in ZOO else "sparse"] * (name not in BY_DENSITY)


@pytest.mark.parametrize(
    ("name", "engine"),
    [
        grouped(name, e, label=f"{name}-{e}", is_repeat=place > 0 and name not in EVERY_RUN)
        for name in CASES
        for place, e in enumerate(engines_of(name))
    ],
)
def test_sampler_keeps_the_joint_distribution(name, engine):
    result = judge(geweke(name).z_scores(CASES[name].sampler(engine)))
    assert result, result


@pytest.mark.parametrize("name", BY_DENSITY)
def test_listed_tokens_have_the_density_of_their_table(name):
    sampler, rng = CASES[name].sampler("blocked"), np.random.default_rng(0)
    program, tokens = sampler.program, sampler.inputs().tokens
    padded = Tokens(tokens.lengths, np.pad(tokens.documents, (0, 3)), np.pad(tokens.items, (0, 3)))
    topics, size = rng.integers(3, size=len(padded.items)), len(tokens.items)
    tables = np.zeros((len(tokens.lengths), 3), np.int32), np.zeros((3, 3), np.int32)
    np.add.at(tables[0], (tokens.documents, topics[:size]), 1)
    np.add.at(tables[1], (topics[:size], tokens.items), 1)

    def moved(free):
        return ~free if free.dtype == bool else free + rng.normal(size=free.shape)

    @jax.jit
    def changes(padded, topics):
        start = jax.tree.map(moved, initial_sites(program, {}))
        values, end = sampler.values(start, Inputs()), jax.tree.map(moved, start)
        listed = sampler.engine.summarise(padded, topics)

        def given(assigned):
            context = sampler._context(values.free, Inputs(padded), assigned, 0, 0)
            slices = [u for u in sampler.plan if isinstance(u, _density.Entrywise)]
            by_entry = [u.change(context)({u.site: end[u.site]}) for u in slices]
            whole = _density.joint_change(context, list(program.terms.values()))(end)
            return jnp.hstack([whole, *by_entry])

        by_document, by_term = map(jnp.asarray, tables)
        return given(listed), given(listed._replace(by_document=by_document, by_term=by_term))

    np.testing.assert_allclose(*changes(padded, topics), rtol=1e-4, atol=1e-4, equal_nan=False)


def more_rate(real):
    return lambda *args: real(*args)._replace(log_rate=real(*args).log_rate + 0.2)


def flat_scale(real):
    def wrong(*args):
        *rest, weights = args
        return real(*rest, weights._replace(log_scale=0 * weights.log_scale))

    return wrong


def shared_eta(real):
    return lambda *args: real(*args[:-1], args[-1]._replace(own_eta=args[-1].own_eta[:1]))


def ignoring_power(real):
    return property(lambda use: use.factor.view == "value")


# For each: the model, the engine, the function, and how it is broken.
BREAKS = {
    "beta of an NB": (
        "gamma_nb",
        "collapsed",
        _probability,
        "trials",
        lambda real: lambda *a: (real(*a)[0], 1.3 * real(*a)[1]),
    ),
    "beta of a Bernoulli": (
        "nb_ftm",
        "collapsed",
        _probability,
        "trials",
        lambda real: lambda *a: (real(*a)[0], real(*a)[1] + 1),
    ),
    "beta of the repeats": (
        "bursty_nb",
        "collapsed",
        _probability,
        "burst_trials",
        lambda real: lambda *a: (real(*a)[0], 1.2 * real(*a)[1]),
    ),
    "shape of a beta": ("side data", "blocked", _beta_shape, "beta_evidence", more_rate),
    "blocked repeats": (
        "bursty_nb",
        "blocked",
        _blocked,
        "repeat_weights",
        lambda real: lambda *a: 1.3 * real(*a),
    ),
    "eta of each term": ("by term", "sparse", _hierarchy, "concentration_evidence", more_rate),
    "dispersion": ("marked_beta_nb", "collapsed", _hierarchy, "dispersion_evidence", more_rate),
    "tables": (
        "marked_beta_nb",
        "blocked",
        _counts,
        "opens_table",
        lambda real: lambda s, r, n: real(s, r, 2 * n),
    ),
    "shape of a gamma": (
        "gamma_nb",
        "collapsed",
        _counts,
        "table_counts",
        lambda real: lambda s, n, r: jnp.minimum(n, 1),
    ),
    "rate of a gamma": ("deep", "collapsed", _hierarchy, "rate_evidence", more_rate),
    "rate of a Poisson": ("nb_process", "collapsed", _hierarchy, "poisson_evidence", more_rate),
    "odds": (
        "nb_process",
        "collapsed",
        _hierarchy,
        "draw_odds",
        lambda real: lambda s, a, b, *rest: real(s, a, b - 1, *rest),
    ),
    "concentration": ("crf_hdp", "collapsed", _hierarchy, "concentration_evidence", more_rate),
    "dirichlet": (
        "crf_hdp",
        "collapsed",
        _hierarchy,
        "log_dirichlet",
        lambda real: lambda s, c: real(s, c + 0.5),
    ),
    "gate": (
        "nb_ftm",
        "collapsed",
        _gate,
        "log_chance_of_silence",
        lambda real: lambda *a: 0.7 * real(*a),
    ),
    "blocks": (
        "nb_ftm",
        "collapsed",
        _gated_blocks,
        "chance_open",
        lambda real: lambda *a: real(*a) ** 2,
    ),
    "flip": (
        "spike and slab",
        "collapsed",
        _flip,
        "draw_bernoulli",
        lambda real: lambda s, logit: real(s, logit / 2),
    ),
    "slice": (
        "by logits",
        "blocked",
        _slice,
        "slice_step",
        lambda real: lambda s, f, w: real(s, lambda x: f(x) / 2, w),
    ),
    "jacobian": (
        "lognormal_dispersion",
        "collapsed",
        _density,
        "log_jacobian",
        lambda real: lambda *a: 0 * real(*a),
    ),
    "nuts": (
        "regression",
        "collapsed",
        _nuts,
        "joint_change",
        lambda real: lambda *a: lambda x: 0.7 * real(*a)(x),
    ),
    "look-alike accepted": (
        "squared and shrunk",
        "collapsed",
        _uses.Use,
        "is_linear",
        ignoring_power,
    ),
    "diamond accepted": (
        "diamond",
        "collapsed",
        _hierarchy,
        "_check_is_tree",
        lambda real: lambda *a: None,
    ),
    "shares": (
        "belief_net",
        "collapsed",
        _split,
        "choose",
        lambda real: lambda u, sums: real(u**2, sums),
    ),
    "chain": (
        "dynamic_nb",
        "collapsed",
        _chain.Chain,
        "whole_rate",
        lambda real: lambda self, values, rate: rate,
    ),
    "sparse tokens": ("marked_beta_nb", "sparse", _collapsed, "_loop_and_prior", flat_scale),
    "dense tokens": ("marked_beta_nb", "collapsed", _dense.DenseEngine, "step", flat_scale),
    "own eta": ("own rows", "collapsed", _dense.DenseEngine, "step", shared_eta),
    "blocked tokens": ("marked_beta_nb", "blocked", _blocked.BlockedEngine, "step", flat_scale),
    "entries": ("marked_beta_nb", "entries", _entries.EntryEngine, "step", flat_scale),
    "atoms": (
        "shared_clusters",
        "blocked",
        _gaussian.GaussianEngine,
        "draw_atoms",
        lambda real: lambda *a: (real(*a)[0], real(*a)[1] - 1),
    ),
}


@pytest.mark.parametrize(
    ("name", "engine", "owner", "function", "breaking"),
    [grouped(*row, label=label) for label, row in BREAKS.items()],
)
def test_a_broken_rule_is_noticed(monkeypatch, name, engine, owner, function, breaking):
    test = geweke(name)
    monkeypatch.setattr(owner, function, breaking(getattr(owner, function)))
    assert judge(test.z_scores(CASES[name].sampler(engine))).verdict == "failed"


@pytest.mark.parametrize(
    "name", [grouped(name, label=name) for name in ("zero_inflated_nb", "zero-inflated Poisson")]
)
def test_the_move_with_summed_gates_is_exact_alone(monkeypatch, name):
    """The Gibbs updates that follow it in a sweep would hide its errors."""

    def verdict():
        sampler = CASES[name].sampler("auto")
        sampler.plan = [u for u in sampler.plan if isinstance(u, _summed_gate.SummedGate)]
        return judge(geweke(name).z_scores(sampler)).verdict

    assert verdict() == "passed"
    monkeypatch.setattr(_summed_gate, "log_jacobian", lambda *_: 0.0)
    assert verdict() == "failed"


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", [grouped("dynamic_nb", label="dynamic_nb")])
def test_the_move_of_a_chains_scalar_on_the_counts_is_exact_alone(monkeypatch, name):
    """The second move, which is given the chain's values, would hide its errors."""
    network, real = _network.Network, _network.Network.log_marginal
    monkeypatch.setattr(network, "_turn_on_values", lambda _, __, c, lengths: (c.values, lengths))
    assert judge(geweke(name).z_scores(CASES[name].sampler("blocked")))

    def wrong(*args):
        first, *others = real(*args)
        return [0.9 * first, *others]

    monkeypatch.setattr(network, "log_marginal", wrong)
    assert judge(geweke(name).z_scores(CASES[name].sampler("blocked"))).verdict == "failed"
