"""Finite latent sites and augmented distributions: plans, Geweke's test, and exact references."""

import itertools
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro import sample
from numpyro.contrib.control_flow import scan
from numpyro.infer import MCMC
from scipy import special, stats

import nbp_numpyro as nbp
from nbp_numpyro.checking._check import judge
from nbp_numpyro.checking._geweke import Geweke
from nbp_numpyro.program.discrete import _augmenting, _choices
from nbp_numpyro.rules.conjugate import _gate
from nbp_numpyro.rules.discrete import _augmentation, _enumeration, _labels, _markov, _shifts

from ..gibbs.table import COUNTS, Case
from ..gibbs.test_plan import rules
from ..statistics import means_agree
from . import discrete_models as models
from .discrete_models import beta, gamma

CASES = {
    "mixture": Case(models.mixture, "", data=COUNTS),
    "switches": Case(
        models.switches,
        "early:Gamma late:Gamma p:Beta present:Categorical tau:Categorical used:Categorical",
        data=COUNTS,
    ),
    "markov": Case(
        models.hidden_markov, "moves:Dirichlet rate:Gamma state:Categorical", data=COUNTS
    ),
    "hidden": Case(models.hidden, "", data=COUNTS),
    "outcomes": Case(
        models.outcomes,
        "a, b:Metropolis a:Gamma b:Gamma mass:Gamma mass:Metropolis pi:Beta w:Dirichlet "
        "z:Categorical",
        data=COUNTS,
    ),
    "documents": Case(
        models.clustered_documents, "on:Categorical r:Gamma w:Dirichlet z:Categorical"
    ),
    "crossed": Case(
        models.crossed,
        "first:Categorical p:Beta r, p:Metropolis r:Gamma second:Categorical",
        data=COUNTS,
    ),
}
# The sites with a normal prior in these take whichever general rule fits.
SOME_RULES = {
    "mixture": ["z:Categorical", "p:Beta", "w:Dirichlet", "r:Gamma", "rate:Gamma", "shape:Gamma"],
    "hidden": ["gate:Beta", "p:Beta", "w:Dirichlet", "r:Gamma", "rate:Gamma"],
}
EVERY_RUN = ("switches", "markov", "crossed")


def slow(name, *values, label=None):
    marks = [pytest.mark.slow, pytest.mark.xdist_group(name)]
    marks += [pytest.mark.exhaustive] * (name not in EVERY_RUN)
    return pytest.param(name, *values, id=label or name, marks=marks)


@cache
def geweke(name):
    case = CASES[name]
    return Geweke(partial(case.model, case.data), case.sampler("blocked"), seed=0)


def verdict(name, engine="blocked"):
    return judge(geweke(name).z_scores(CASES[name].sampler(engine)))


@pytest.mark.parametrize("name", CASES)
def test_each_site_gets_its_rule(name):
    found = rules(CASES[name].model, CASES[name].data)
    assert found == CASES[name].rules or set(SOME_RULES[name]) <= set(found.split())


@pytest.mark.parametrize(
    "rate", [lambda r, z: r[z] ** 2, lambda r, z: r[z] * r[1 - z], lambda r, z: jnp.sort(r)[z]]
)
def test_a_look_alike_of_an_indexed_site_is_not_conjugate(rate):
    def model(counts):
        z = sample("z", dist.Categorical(np.array([0.3, 0.7])).expand([4]))
        sample("y", dist.Poisson(rate(gamma("r", (2,)), z)), obs=counts[:, 0])

    assert "r:Gamma" not in rules(model, COUNTS)


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        (lambda: gamma("r", (2,))[sample("z", dist.Categorical(np.ones(3) / 3))], "index"),
        (lambda: 1.0 + sample("z", dist.DiscreteUniform(0, 10**6)), "1,000,001 values"),
        (lambda: 1.0 + sample("z", dist.Bernoulli(0.5).expand([30_000])).sum(), "coupled"),
        (
            lambda: 1.0 + sample("z", dist.Binomial(sample("n", dist.Binomial(4, 0.5)), 0.5)),
            "range depends on a site",
        ),
    ],
)
def test_what_cannot_be_enumerated_is_refused(rate, message):
    with pytest.raises(ValueError, match=message):
        nbp.explain(lambda y: sample("y", dist.Poisson(rate()), obs=y), np.ones(3, int))


@pytest.mark.parametrize("name", [slow(name) for name in CASES])
def test_sampler_keeps_the_joint_distribution(name):
    result = verdict(name, "collapsed" if name == "documents" else "blocked")
    assert result, result


def less_noise(real):
    return lambda *args: 0.7 * real(*args)


def swapped_choice(real):
    def wrong(node, site, by_operand):
        found = real(node, site, by_operand)
        return _choices.replace(found, index=lambda values: jnp.roll(found.index(values), 1))

    return wrong


# For each: the model, the function, and how it is broken.
BREAKS = {
    "labels": ("crossed", _labels, "gumbel", less_noise),
    "chosen entry": ("switches", _choices, "_selected", swapped_choice),
    "paths": ("markov", _markov, "gumbel", less_noise),
    "coupling ignored": (
        "switches",
        _enumeration.Enumeration,
        "widths",
        lambda _: property(lambda own: (1,) * len(own.shape)),
    ),
    "hidden gate": ("hidden", _gate, "log_chance_of_silence", less_noise),
    "hidden label": ("hidden", _labels, "gumbel", less_noise),
    "outcomes": (
        "outcomes",
        _augmenting,
        "_pair",
        lambda real: lambda first, second, like: real(first, second + 1, like),
    ),
}


@pytest.mark.parametrize(
    ("name", "owner", "function", "breaking"),
    [slow(*row, label=label) for label, row in BREAKS.items()],
)
def test_a_broken_rule_is_noticed(monkeypatch, name, owner, function, breaking):
    geweke(name)
    monkeypatch.setattr(owner, function, breaking(getattr(owner, function)))
    assert verdict(name).verdict == "failed"


@pytest.mark.parametrize("name", [slow("crossed"), slow("outcomes")])
def test_the_shifts_are_exact_alone(monkeypatch, name):
    """The conjugate draws around them would hide their errors."""

    def alone():
        sampler = CASES[name].sampler("blocked")
        (whole,) = [u for u in sampler.plan if isinstance(u, _augmentation.Augmentation)]
        shifts = tuple(u for u in whole.updates if isinstance(u, _shifts.Shift))
        sampler.plan = [_augmentation.Augmentation(whole.written_out, whole.draws, shifts)]
        return judge(geweke(name).z_scores(sampler)).verdict

    assert alone() == "passed"
    monkeypatch.setattr(_shifts, "normal_of", lambda bits, real=_shifts.normal_of: real(bits) + 0.3)
    assert alone() == "failed"


def on_grid(log_density, *axes):
    """The posterior means of a few positive numbers."""
    points = np.meshgrid(*axes, indexing="ij")
    weights = special.softmax(log_density(*points))
    return [(weights * each).sum() for each in points]


def separated_clusters(rng):
    """So far apart that the labels are known. Chains that merged two of them would show."""
    z = rng.choice(4, 300, p=[0.55, 0.3, 0.1, 0.05])
    y, sizes = rng.poisson(np.array([1.0, 80.0, 400.0, 1200.0])[z]), np.bincount(z)

    def model():
        w, r = sample("w", dist.Dirichlet(np.ones(4))), gamma("r", (4,), 1.0, 0.002)
        sample("y", dist.Poisson(r[sample("z", dist.Categorical(w).expand([300]))]), obs=y)

    def statistics(s):
        order = s["r"].argsort(1)
        return np.hstack([np.take_along_axis(s[name], order, 1) for name in "rw"])

    return model, statistics, [*(1 + np.bincount(z, y)) / (0.002 + sizes), *(1 + sizes) / 304]


def zero_inflated(rng):
    y = rng.negative_binomial(4, 0.3, 200) * (rng.random(200) > 0.35)

    def model():
        counts = dist.NegativeBinomialProbs(gamma("r"), beta("p"))
        sample("y", dist.ZeroInflatedDistribution(counts, gate=beta("gate")), obs=y)

    def log_density(r, p, gate):
        total = stats.gamma.logpdf(r, 3) + stats.beta.logpdf(p, 3, 4)
        for value, count in zip(*np.unique(y, return_counts=True), strict=True):
            chance = (1 - gate) * stats.nbinom.pmf(value, r[..., :1], 1 - p[..., :1])
            total += count * np.log(chance + gate * (value == 0) + 1e-300)
        return total + stats.beta.logpdf(gate, 3, 4)

    axes = np.linspace(0.5, 14, 200), np.linspace(0.3, 0.95, 200), np.linspace(0.1, 0.6, 30)
    return model, lambda s: np.c_[s["r"], s["p"], s["gate"]], on_grid(log_density, *axes)


def dirichlet_multinomial(rng):
    first = rng.binomial(40, rng.beta(2.0, 6.0, 60))

    def model():
        sample("y", dist.DirichletMultinomial(gamma("a", (2,)), 40), obs=np.c_[first, 40 - first])

    def log_density(a, b):
        prior = stats.gamma.logpdf(a, 3) + stats.gamma.logpdf(b, 3)
        return prior + sum(stats.betabinom.logpmf(each, 40, a, b) for each in first)

    axes = np.linspace(0.2, 7, 100), np.linspace(0.5, 20, 100)
    return model, lambda s: s["a"], on_grid(log_density, *axes)


def sticky_states(rng):
    """Single flips would hardly move these."""
    moves, rates = np.array([[0.999, 0.001], [0.002, 0.998]]), np.array([3.0, 4.0])
    y = rng.poisson(3.5, 8)

    def step(last, count):
        state = sample("state", dist.Categorical(jnp.asarray(moves)[last]))
        sample("y", dist.Poisson(jnp.asarray(rates)[state]), obs=count)
        return state, None

    def model():
        scan(step, sample("first", dist.Categorical(np.array([0.0, 1.0]))), y)

    paths = np.array(list(itertools.product([0, 1], repeat=8)))
    before = np.c_[np.ones(len(paths), int), paths[:, :-1]]
    weights = (moves[before, paths] * stats.poisson.pmf(y, rates[paths])).prod(1)
    return model, lambda s: s["state"].mean(1), [weights @ paths.mean(1) / weights.sum()]


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem", [separated_clusters, zero_inflated, dirichlet_multinomial, sticky_states]
)
def test_a_run_from_the_default_start_finds_the_exact_posterior(problem):
    model, statistics, expected = problem(np.random.default_rng(0))
    lengths = {"num_warmup": 200, "num_samples": 2000, "num_chains": 4}
    mcmc = MCMC(nbp.NBGibbs(model), chain_method="vectorized", progress_bar=False, **lengths)
    mcmc.run(jax.random.key(0))
    drawn = statistics(jax.device_get(mcmc.get_samples()))
    assert means_agree(drawn, expected)
    assert not means_agree(drawn, 1.05 * np.array(expected))
