"""Which programs are read as factorisations, and that the reading is the program."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from jax.experimental.sparse import BCOO, BCSR
from numpyro import deterministic, handlers, sample
from numpyro.infer.util import log_density as numpyro_density
from scipy import sparse

import nbp_numpyro as nbp
from nbp_numpyro.gibbs import RULES, Sampler
from nbp_numpyro.program import Listings, Values, labels_of, log_density, read_model
from nbp_numpyro.rules import NoRule, factorisations, rescalings
from nbp_numpyro.rules.factors._pairs import pairs_of

from .models import CASES, EXPOSURE, MATRIX, ONE_MISSING, gamma, matrix, observe, plan, product

ROWS = np.array([2, 0, 3, 3])


def read(model, *args):
    return read_model(model, args, {}, finds_factors=True)


def counted(rate, mask=True):
    def model(y):
        observe(
            dist.Poisson(rate(gamma("a", (4, 2)), gamma("w", (2, 3)), gamma("b", (3,)))), y, mask
        )

    return model


RATES = {
    "scaled": lambda a, w, b: 3 * (a @ w) * b / EXPOSURE,
    "turned": lambda a, w, b: jnp.dot(w.T, a.T).T + b,
    "batched": lambda a, w, b: jnp.einsum("kjm,mk->jk", a * b[:, None, None], w),
    "mean": lambda a, w, b: (a[..., None] * w).mean(1)[ROWS] + jnp.exp(-1.0) * b[::-1],
    "nested": lambda a, w, b: (a @ (w + 1)) @ np.triu(np.ones((3, 3))) * (b + 2),
    "reshaped": lambda a, w, b: (a.reshape(2, 4).T @ w).T.reshape(4, 3) + b.sum(),
    "chosen": lambda a, w, b: jnp.where(ROWS[:, None] > 2, a @ w, b),
    "some columns": lambda a, w, b: (
        a[:, np.array([1, 1, 0])] @ w[np.array([0, 1, 0])] + a[:, :1] * b
    ),
    "joined": lambda a, w, b: a @ jnp.concatenate([w[:1], b[None]]),
}


def point(program, rng):
    def draw(site):
        x = rng.uniform(0.1, 0.9, site.node.shape)
        return x / x.sum(-1, keepdims=True) if site.scale == "log_simplex" else x

    plain = {name: jnp.asarray(draw(site), float) for name, site in program.sites.items()}
    return plain, {name: program.sites[name].free(x) for name, x in plain.items()}


MODELS = {name: case[:2] for name, case in CASES.items()}
MODELS |= {name: (counted(rate, ONE_MISSING), (MATRIX,)) for name, rate in RATES.items()}
QUICK = ("background", "table", "nested", "some columns")


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n not in QUICK)) for n in MODELS]
)
def test_the_density_over_the_listed_cells_is_numpyros(name):
    (model, args), rng = MODELS[name], np.random.default_rng(0)
    program = read(model, *args)
    term = program.terms["y"]
    assert term.factorised

    @jax.jit
    def both(plain, free):
        pieces = log_density(term, Values(program.sites, free), None, term.shape)
        site = numpyro_density(model, args, {}, plain)[1]["y"]
        return sum(piece.total() for piece in pieces) - site["fn"].log_prob(site["value"]).sum()

    gaps = [both(*point(program, rng)) for _ in range(3)]
    np.testing.assert_allclose(gaps, gaps[0], atol=2e-4)


@pytest.mark.parametrize("name", ["scaled", "some columns"])
def test_the_exposures_are_the_gradient_of_the_summed_rate(name):
    program = read(*MODELS[name][:1], MATRIX)
    site, (plain, free) = program.factorised["y"], point(program, np.random.default_rng(0))
    assert len(site.missing[0]) == 1

    @jax.jit
    def found():
        logs, sums = site.rate.logs(Values(program.sites, free)), dict.fromkeys(plain, 0)
        for part in (part for part in site.rate.parts if part.node.site):
            sums[part.node.site] += site.exposure(logs, part, site.cells, None, Listings())
        return sums, jax.grad(lambda x: (RATES[name](**x) * ONE_MISSING).sum())(plain)

    for own, expected in zip(*map(jax.tree.leaves, found()), strict=True):
        np.testing.assert_allclose(own, expected, rtol=1e-5)


@pytest.mark.parametrize("name", CASES)
def test_each_site_gets_its_rule(name):
    assert plan(CASES[name].model, *CASES[name].args) == CASES[name].plan


@pytest.mark.parametrize(
    "form", [sparse.csr_array, sparse.coo_matrix, BCOO.fromdense, BCSR.fromdense, np.float32]
)
def test_every_form_of_the_counts_gives_the_same_cells(form):
    found, expected = (read(matrix, y).factorised["y"].cells for y in (form(MATRIX), MATRIX))
    jax.tree.map(np.testing.assert_array_equal, found, expected)


def test_a_sparse_array_adds_up_its_repeats_and_serves_any_other_model():
    y = sparse.coo_array(([1, 2, 0], ([3, 3, 0], [1, 1, 0])), (4, 3))
    assert read(matrix, y).factorised["y"].cells.counts.tolist() == [3]
    program = read(lambda y: sample("y", dist.Normal(product()), obs=y), y)
    np.testing.assert_array_equal(program.observed["y"].constant, y.toarray())


def test_an_array_too_large_for_any_memory_is_never_built():
    def model(y, missing):
        theta, phi = gamma("theta", (y.shape[0], 2)), gamma("phi", (y.shape[1], 2))
        observe(dist.Poisson((phi @ theta.T).T), y, jnp.ones(y.shape, bool).at[missing].set(False))

    at = np.random.default_rng(0).integers(300_000, size=(2, 50))
    y = sparse.coo_array((np.ones(50, int), tuple(at)), (300_000, 300_000))
    sampler = Sampler(model, (y, tuple(at[:, :10])), {}, engine="blocked")
    inputs = sampler.inputs()
    assert len(inputs.cells["y"].counts) == 40 and len(labels_of(sampler.program)) == 1
    state = jax.eval_shape(sampler.init, jax.random.key(0), inputs, {})
    assert "300000x300000" not in jax.jit(sampler.sweep).lower(state, inputs).as_text()


def test_a_row_that_is_nearly_all_missing_is_not_subtracted():
    def model(y, seen):
        observe(dist.Poisson(gamma("a", (30, 2)) @ gamma("b", (2, 40))), y, seen)

    def missing(seen):
        return read(model, np.ones((30, 40), int), seen).factorised["y"].missing

    seen = np.ones((30, 40), bool)
    seen[0], seen[1, :3] = False, False
    assert [each.tolist() for each in missing(seen)] == [[1, 1, 1], [0, 1, 2]]
    seen[1, :39] = False
    assert missing(seen) is None


def scaled(y):
    with handlers.scale(scale=0.5):
        sample("y", dist.Poisson(product()), obs=y)


def gated(y):
    gate = sample("gate", dist.Bernoulli(0.5).expand([2]).to_event())
    sample("y", dist.Poisson((gamma("theta", (4, 2)) * gate) @ gamma("phi", (2, 3)) + 1), obs=y)


def other_link(y):
    sample("y", dist.Bernoulli(1 - jnp.exp(-product()) / 2), obs=y > 0)


def by_columns(y):
    rate = product()
    sample("y", dist.Multinomial(y.sum(1), rate / rate.sum(0, keepdims=True)), obs=y)


def tied_odds(y):
    theta = gamma("theta", (4, 2))
    sample("y", dist.GammaPoisson(theta @ gamma("phi", (2, 3)), theta[:, :1]), obs=y)


@pytest.mark.parametrize(
    "model",
    [
        counted(lambda a, w, b: a @ (w - 0.1)),
        counted(lambda a, w, b: a @ w - 0.1 * b),
        counted(lambda a, w, b: a @ w + np.array([1, 1, -0.1]) * b),
        counted(lambda a, w, b: b / (a @ w)),
        counted(lambda a, w, b: jnp.sqrt(a @ w)),
        *(scaled, gated, other_link, tied_odds),
    ],
)
def test_what_is_not_proved_is_read_as_before(model):
    assert not read(model, MATRIX).factorised


def test_probabilities_over_other_totals_than_their_rows_get_no_gamma():
    assert "Gamma" not in plan(by_columns, MATRIX)


def test_a_node_that_is_paired_with_itself_is_left_to_the_fallback():
    def model(y):
        phi = gamma("phi", (40, 2))
        observe(dist.Poisson(phi @ phi.T), y)

    (step,) = nbp.explain(model, np.ones((40, 40), int)).steps
    assert step.update == "NUTS"
    with pytest.raises(NoRule, match="diagonal is not masked"):
        pairs_of(read(model, np.ones((40, 40), int)), "phi")


def test_chains_that_began_without_the_rule_keep_their_plan():
    earlier = [rule for rule in RULES if rule not in (factorisations, rescalings)]
    sampler = Sampler(matrix, (MATRIX,), {}, rules=earlier)
    assert [type(update).__name__ for update in sampler.plan] == ["Network"]


@pytest.mark.parametrize("wrong", [-1, 0.5, np.nan])
def test_a_value_that_is_no_count_is_named_unless_it_is_masked(wrong):
    y = np.where(ONE_MISSING, MATRIX, wrong)
    assert (
        read(matrix, y, ONE_MISSING).factorised["y"].data.values.sum() == MATRIX[ONE_MISSING].sum()
    )
    for form in (np.asarray, sparse.csr_array):
        with pytest.raises(ValueError, match=rf"'y' is observed as {wrong} at \(1, 1\).*mask"):
            read(matrix, form(y))


def test_a_count_where_the_rate_is_0_is_refused():
    model = counted(lambda a, w, b: ONE_MISSING * (a @ w))
    with pytest.raises(ValueError, match="'y' no probability"):
        nbp.sample(model, MATRIX + 1, engine="blocked")


def test_only_topics_that_nothing_tells_apart_are_exchangeable():
    def model(y, weights, first):
        theta, phi = gamma("theta", (4, 3)), gamma("phi", (3, 3))
        deterministic("sizes", theta.sum(0))
        deterministic("last", theta[:, -1])
        observe(dist.Poisson((theta * weights) @ phi + first * theta[:, :1]), y)

    (labels,) = labels_of(read(model, MATRIX, np.ones(3), 0.0))
    assert labels.classes == (0, 0, 0) and list(labels.unaligned) == ["last"]
    assert labels.axes == {"theta": (-1,), "phi": (-2,), "sizes": (-1,)}
    assert labels_of(read(model, MATRIX, np.array([1, 2, 1]), 0.0))[0].classes == (0, 1, 0)
    assert labels_of(read(model, MATRIX, np.ones(3), 1.0))[0].classes == (0, 1, 1)
