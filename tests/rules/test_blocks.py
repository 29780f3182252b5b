"""The joint update of shared sites and blocks: its plans, its density, and its exactness."""

from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro import plate, sample
from scipy import stats

import nbp_numpyro as nbp
from inference import regressions
from nbp_numpyro.checking._check import judge
from nbp_numpyro.checking._geweke import Geweke
from nbp_numpyro.gibbs import Sampler
from nbp_numpyro.program import Values, cell_density
from nbp_numpyro.rules.blocks import _joint, _walk

from ..statistics import means_agree

GROUP, OTHER, SCHOOL = np.arange(12) % 4, np.arange(12) // 4, np.array([0, 0, 0, 1])
X = np.random.default_rng(0).normal(size=(12, 3)) / 2
Y = np.zeros(12, int)


def scale(name="scale"):
    return sample(name, dist.LogNormal(-0.7, 0.4))


def normal(name, size=(), centre=0.0, sd=0.6):
    return sample(name, dist.Normal(centre, sd).expand(size))


def ragged(y):
    """Blocks of unequal size, a conjugate partner, and a transformed shared site."""
    effects = normal("a", [4], normal("level"), scale()) + normal("b", [3])[np.array([0, 0, 1, 2])]
    r = sample("r", dist.Gamma(5.0, 1.0))
    sample("y", dist.NegativeBinomialLogits(r, effects[GROUP] - 1), obs=y)


def crossed(y):
    """Two families, of which one is shifted with its location, and a shared simplex."""
    a, b = normal("a", [4], normal("level"), scale()), scale("spread") * normal("b", [3], sd=1.0)
    shares = sample("shares", dist.Dirichlet(np.array([4.0, 2.0])))
    sample("y", dist.Poisson(jnp.exp(a[GROUP] + b[OTHER] + X[:, :2] @ shares)), obs=y)


def ridge(y):
    mean = jnp.exp(normal("level") + X @ normal("weights", [3], sd=scale()))
    sample("y", dist.NegativeBinomial2(mean, scale("r") * 6), obs=y)


def plain(y):
    mean = jnp.exp(normal("level") + X @ normal("weights", [3]))
    sample("y", dist.NegativeBinomial2(mean, scale("r") * 6), obs=y)


def joints(model, *args):
    plan = Sampler(model, args, {}).plan
    return {
        (" ".join(u.shared.names), " ".join(u.partition.names), u.partition.shape)
        for u in plan
        if isinstance(u, _joint.Joint)
    }


@pytest.mark.parametrize(
    "model, expected",
    [
        (ragged, {("level scale r", "a b", (3, 3))}),
        (ridge, {("level scale r", "weights", (3, 1))}),
        (crossed, {("level scale shares", "a", (1, 4)), ("level spread shares a", "b", (1, 3))}),
    ],
)
def test_blocks_follow_from_the_program(model, expected):
    assert joints(model, Y) == expected


@pytest.mark.parametrize("name", ["plain, logits", "plain, probs", "genes, non-centred", "wide"])
def test_the_raced_models_get_one_update(name):
    model = regressions.MODELS[name]()
    shapes = {"plain": {(0, 1)}, "genes": {(3, 400)}, "wide": set()}[name.split(",")[0]]
    assert {each[2] for each in joints(model)} == shapes
    updates = {step.update.split(",")[0] for step in nbp.explain(model).steps}
    assert updates == {"NUTS" if name == "wide" else "Metropolis"}


SPELLINGS = regressions.SPELLINGS | {
    "sigmoid": lambda m, r: dist.NegativeBinomialProbs(r, jax.nn.sigmoid(jnp.log(m / r))),
    "complement": lambda m, r: dist.NegativeBinomialProbs(r, 1 - r / (r + m)),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("shape", [(), (2,), (90, 2)])
def test_the_density_of_cells_is_the_negative_binomials(spelling, shape):
    rng = np.random.default_rng(0)
    y, offset = rng.poisson([1, 40], (90, 2)), rng.normal(0, 0.2, (90, 2))

    def model():
        mean, r = jnp.exp(normal("level", [2]) + offset), jnp.exp(normal("shape", shape))
        sample("y", SPELLINGS[spelling](mean, r), obs=y)

    program = Sampler(model, (), {}).program

    def both(level, log_r):
        free = {"level": jnp.asarray(level), "shape": jnp.full(shape, log_r)}
        values, counts = Values(program.sites, free), program.observed_counts({})["y"]
        found = sum(p.total() for p in cell_density(program.terms["y"], values, counts, y.shape))
        mean, r = np.exp(level + offset), np.exp(log_r)
        is_poisson = spelling == "poisson" or log_r > 30
        law = stats.poisson(mean) if is_poisson else stats.nbinom(r, r / (r + mean))
        return np.array([found, law.logpmf(y).sum()])

    first = both([1.0, 3.0], 1.0)
    for level, log_r in [([0.0, 4.0], -6.0), ([0.5, 3.5], 9.0), ([0.5, 3.5], 87.0)]:
        found, exact = both(level, log_r) - first
        assert found == pytest.approx(exact, abs=0.05)


@pytest.mark.parametrize("log_r", [-3.0, 0.0, 3.0, 12.0, 16.0])
def test_float32_holds_the_density_of_counts_in_the_millions(log_r):
    y, offset = np.random.default_rng(0).poisson(4e6, 50), np.zeros(50)

    def model():
        mean = jnp.exp(normal("level", [50]) + offset)
        sample("y", dist.NegativeBinomial2(mean, jnp.exp(normal("shape"))), obs=y)

    sampler = Sampler(model, (), {})
    program, level = sampler.program, np.float32(np.log(4e6))

    def both(level, log_r):
        values = Values(program.sites, {"level": jnp.full(50, level), "shape": jnp.asarray(log_r)})
        pieces = cell_density(program.terms["y"], values, program.observed_counts({})["y"], (1,))
        r, mean = np.exp(log_r), np.exp(float(level))
        return np.array(
            [sum(p.total() for p in pieces), stats.nbinom.logpmf(y, r, r / (r + mean)).sum()]
        )

    found, exact = both(level + np.float32(1e-4), log_r + 0.25) - both(level, log_r)
    assert sampler._doubled is None and found == pytest.approx(exact, abs=0.02)


def test_a_shapes_stretch_is_its_jacobian():
    root = jnp.array([[1.0, 0.0], [0.6, 0.8]])[..., None]
    column = partial(jnp.reshape, shape=(2, 1))
    parts = map(column, map(jnp.array, ([0.3, 1.0], [1.0, 1.0], [0.7, -0.4])))
    shape, x = (
        _walk.Shape(*parts, root, jnp.linalg.inv(root[..., 0])[..., None]),
        jnp.array([1.0, -2.0]),
    )
    scores, stretch = shape.scores(column(x))
    slopes = jax.jacobian(lambda x: shape.scores(column(x))[0][:, 0])(x)
    assert float(jnp.exp(stretch[0])) * 0.8 == pytest.approx(
        float(jnp.linalg.det(slopes)), rel=1e-5
    )
    np.testing.assert_allclose(
        np.r_[*map(np.ravel, shape.straight(scores))], np.r_[x, stretch], 1e-5
    )


@cache
def geweke(model):
    return Geweke(partial(model, Y), Sampler(model, (Y,), {}), seed=0)


def verdict(model, monkeypatch):
    """Under a tuning like a warm-up's, in which no part of a proposal is neutral."""
    real = _joint.Joint.init

    def bent(walk):
        shape = walk.shape
        return walk._replace(shape=shape._replace(bend=shape.bend + 0.4, centre=shape.centre - 0.2))

    def init(self, context):
        reference, *walks, memory = real(self, context)
        moved = reference._replace(slopes=reference.slopes + 0.1, root=reference.root * 1.5)
        return _joint.Tuning(
            moved._replace(inverse=reference.inverse / 1.5), *map(bent, walks), memory
        )

    monkeypatch.setattr(_joint.Joint, "init", init)
    sampler = Sampler(model, (Y,), {})
    sampler.plan = [stage for stage in sampler.plan if isinstance(stage, _joint.Joint)]
    return judge(geweke(model).z_scores(sampler)).verdict


def slow(model, *values, is_rare=False):
    marks = [pytest.mark.slow, pytest.mark.xdist_group(model.__name__)]
    return pytest.param(model, *values, marks=marks + [pytest.mark.exhaustive] * is_rare)


@pytest.mark.parametrize(
    "model", [slow(ragged), slow(plain), slow(crossed, is_rare=True), slow(ridge, is_rare=True)]
)
def test_the_update_keeps_the_joint_distribution(model, monkeypatch):
    assert verdict(model, monkeypatch) == "passed"


def without_hastings(real):
    return lambda *args: (lambda scores, ratio, *rest: (scores, 0 * ratio, *rest))(*real(*args))


@pytest.mark.parametrize(
    "model, owner, name, breaking",
    [
        slow(ragged, _joint, "log_stretch", lambda real: lambda new, old: 0.0),
        slow(ragged, _walk.Walk, "propose", without_hastings, is_rare=True),
    ],
)
def test_a_broken_update_is_noticed(model, owner, name, breaking, monkeypatch):
    monkeypatch.setattr(owner, name, breaking(getattr(owner, name)))
    assert verdict(model, monkeypatch) == "failed"


@pytest.mark.slow
def test_a_funnel_matches_quadrature():
    """Normal data, whose effects integrate out exactly. The scale's posterior reaches 0."""
    y = np.array([2.8, 0.8, -0.3, 0.7, -0.1, 0.1, 1.8, 1.2])

    def model():
        spread = sample("scale", dist.HalfNormal(2.0))
        with plate("school", 8):
            sample("y", dist.Normal(sample("effect", dist.Normal(0.7, spread)), 1.0), obs=y)

    grid = np.linspace(5e-4, 10, 10_000)
    weights = stats.halfnorm.pdf(grid, 0, 2) * stats.norm.pdf(
        y[:, None], 0.7, np.hypot(1, grid)
    ).prod(0)
    result = nbp.sample(model, num_samples=4000, thinning=4, progress_bar=False)
    logs = np.log(result.draws["scale"]).ravel()
    assert result.summary().converged
    assert means_agree(logs, np.average(np.log(grid), weights=weights))
    assert not means_agree(logs, np.average(np.log(grid), weights=weights * (grid > 0.05)))
