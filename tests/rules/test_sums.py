"""Sums of products and chains: how they are read, what is left to the fallback, and their cost."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro import sample
from numpyro.contrib.control_flow import scan
from scipy import stats

import nbp_numpyro as nbp
from nbp_numpyro.distributions import LOG_FLOOR, Stream
from nbp_numpyro.gibbs import Sampler, rules_named
from nbp_numpyro.program import Values, log_density, read_model, summands_of
from nbp_numpyro.rules import sums_and_chains as networks
from nbp_numpyro.rules.networks import _simplex
from nbp_numpyro.runs import _migrations
from nbp_numpyro.zoo import MetadataError, Periods

from ..factors.models import plan
from ..gibbs.table import CORPUS, gamma
from ..gibbs.test_plan import rules
from ..statistics import FALSE_ALARM_RATE, means_agree

COUNTS, ROWS = np.ones((4, 3), int), np.array([2, 0, 3, 3])


def counted(rate):
    def model(counts):
        mean = rate(gamma("a", (4, 2)), gamma("w", (2, 3)), gamma("b", (3,)))
        sample("y", dist.Poisson(mean), obs=counts)

    return model


SUMS = {
    "matrix product": lambda a, w, b: a @ w * b,
    "dot": lambda a, w, b: jnp.dot(w.T, a.T).T + b,
    "einsum": lambda a, w, b: jnp.einsum("mk,k,jm->jk", w, b, a),
    "batched": lambda a, w, b: jnp.einsum("kjm,mk->jk", a * b[:, None, None], w),
    "mean": lambda a, w, b: (a[..., None] * w).mean(1)[ROWS] + jnp.exp(-1.0) * b[::-1],
    "nested": lambda a, w, b: (a @ (w + 1)) @ np.triu(np.ones((3, 3))) * (b + 2),
    "reshaped": lambda a, w, b: (a @ w).T.reshape(4, 3) + b.sum(),
    "joined": lambda a, w, b: jnp.concatenate([w, jnp.stack([b, 2 * w[0]])])[ROWS] * a[:, :1],
    "chosen": lambda a, w, b: jnp.where(ROWS[:, None] > 2, a @ w, b),
}


@pytest.mark.parametrize("name", SUMS)
def test_the_summands_add_up_to_the_value(name):
    model, rng = counted(SUMS[name]), np.random.default_rng(0)
    program = read_model(model, (COUNTS,), {})
    sites = {name: rng.gamma(2, size=site.node.shape) for name, site in program.sites.items()}
    total = np.zeros(COUNTS.shape)
    for summand in summands_of(program.terms["y"].arguments["rate"], program.sites):
        product = summand.mask * np.ones(COUNTS.shape + summand.inner)
        for factor in summand.product.factors:
            table = sites[factor.node.site] if factor.node.sites else factor.node.constant
            product = product * table.ravel()[factor.index] ** factor.power
        total += product.reshape(*COUNTS.shape, -1).sum(-1)
    np.testing.assert_allclose(total, SUMS[name](**sites), rtol=1e-5)
    assert plan(model, COUNTS) == "a:Gamma b:Gamma w:Gamma"


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        (lambda a, w, b: a @ (w - 0.1) * b, "a:NUTS b:Gamma w:NUTS"),
        (lambda a, w, b: a @ w + np.array([1, 1, -0.1]) * b, "a:NUTS b:NUTS w:NUTS"),
        (lambda a, w, b: b / (a @ w), "a:NUTS b:Gamma w:NUTS"),
        (lambda a, w, b: a**2 @ w + jnp.sqrt(b), "a:slice b:slice w:Gamma"),
        (lambda a, w, b: a @ w * (b + w[0]), "a:Gamma b:Gamma w:NUTS"),
    ],
)
def test_what_is_no_sum_of_positive_products_falls_back(rate, expected, without_joint_blocks):
    assert plan(counted(rate), COUNTS) == expected


def chained(shape, likelihood=dist.Poisson, reverse=False):
    def model(counts):
        rate = gamma("rate")

        def step(last, _):
            level = sample("level", dist.Gamma(shape(last), rate))
            return level, level

        levels = scan(step, jnp.ones(3), None, len(counts), reverse)[1]
        sample("y", likelihood(levels), obs=counts)

    return model


def observed_in_the_loop(counts, length=4):
    def step(last, row):
        level = sample("level", dist.Gamma(last + 0.5, 1.0))
        sample("y", dist.NegativeBinomialProbs(level, 0.5), obs=row)
        return level, None

    scan(step, gamma("first", (3,)), jnp.asarray(counts[:length]))


def in_turns(counts):
    def step(last, _):
        hidden = sample("hidden", dist.Gamma(last, 1.0))
        level = sample("level", dist.Gamma(hidden, 1.0))
        return level, level

    sample("y", dist.Poisson(scan(step, jnp.ones(3), None, len(counts))[1]), obs=counts)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (observed_in_the_loop, "first:Gamma level:Gamma"),
        (lambda counts: observed_in_the_loop(counts, 1), "first:Gamma level:Gamma"),
        (in_turns, "hidden:NUTS level:NUTS"),
        (chained(lambda last: 2 * last[::-1]), "level:Gamma rate:Gamma"),
        (chained(jnp.sqrt), "level:NUTS rate:Gamma"),
        (chained(lambda last: last, dist.Normal), "level:NUTS rate:Gamma"),
        (chained(lambda last: last, reverse=True), "level:NUTS rate:NUTS"),
    ],
)
def test_a_chain_gets_its_rule_only_where_that_is_proved(model, expected, without_joint_blocks):
    assert rules(model, COUNTS) == expected


def test_chains_that_began_without_the_rule_keep_their_plan():
    earlier = rules_named(_migrations._RULES_1.split())
    sampler = Sampler(chained(lambda last: last), (COUNTS,), {}, rules=earlier)
    assert [type(update).__name__ for update in sampler.plan] == ["Nuts"]
    assert sampler.program.sites["level"].scale == "transformed"


def test_a_draw_at_the_floor_has_the_chance_of_all_below_it():
    program = read_model(chained(lambda last: last), (COUNTS[:2],), {})
    level = jnp.array([[np.log(2e-30)] * 3, [LOG_FLOOR] * 3])
    values = Values(program.sites, {"rate": jnp.zeros(()), "level": level})
    (piece,) = log_density(program.terms["level"], values, None, (2, 3))
    np.testing.assert_allclose(piece.values[1], 2e-30 * LOG_FLOOR, rtol=1e-4)


@pytest.mark.parametrize("num_counts", [1, 10**4])  # in many short chunks, and in one small table
def test_large_counts_are_shared_out_in_proportion(num_counts):
    rng = np.random.default_rng(0)
    sampler = Sampler(counted(SUMS["dot"]), (COUNTS * num_counts,), {}, rules=[networks])
    sites = {n: rng.gamma(2, size=site.node.shape) for n, site in sampler.program.sites.items()}
    values = Values(sampler.program.sites, jax.tree.map(jnp.log, sites))
    (split,), counts = sampler.plan[0].data, rng.integers(2000, size=(4, 3)) * (ROWS[:, None] > 0)
    tallies = jax.jit(lambda stream: split.of_counts(stream, values, counts))(
        Stream(*np.uint32([1, 2]))
    )
    found = {share.factor.node.site: x for share, x in zip(split.shares, tallies, strict=True)}
    a, w, b = (sites[name] for name in "awb")
    each = counts / (a @ w + b)
    observed, expected = (
        np.append(x, y) for x, y in ((found["w"], found["b"]), (w * (a.T @ each), b * each.sum(0)))
    )
    assert observed.sum() == counts.sum() and found["a"].sum() == found["w"].sum()
    assert not found["a"][2:4].any()
    assert stats.chisquare(observed, expected).pvalue > FALSE_ALARM_RATE


def test_a_dirichlet_with_uneven_rates_keeps_its_law(monkeypatch):
    """Geweke's test cannot see this step's acceptance: with few counts its proposal is too good."""
    rng, shapes, rates = np.random.default_rng(0), np.array([0.5, 2.0, 1.0]), np.array([0, 5, 2.0])
    prior = rng.dirichlet(shapes, 400_000)
    exact = prior[rng.random(len(prior)) < np.exp(-prior @ rates)]

    def is_kept():
        tables = (jnp.broadcast_to(x, exact.shape) for x in (shapes, np.log(rates + 1)))
        step = jax.jit(lambda *args: _simplex.draw_simplex(*args))  # Traced anew once broken.
        moved = np.exp(step(Stream(*np.uint32([1, 2])), np.log(exact), *tables))
        assert (np.abs(moved - exact).max(1) > 1e-4).mean() > 0.5
        return means_agree(np.hstack([moved - exact, moved**2 - exact**2]), np.zeros(6))

    assert is_kept()
    monkeypatch.setattr(_simplex, "log_weight", lambda log_w, *_: 0 * log_w[:, :1])
    assert not is_kept()


@pytest.mark.slow
def test_the_program_of_a_scan_does_not_grow_with_its_length():
    def operations(length):
        times = {"time": np.arange(400) % length}
        corpus = nbp.Corpus.from_counts(np.ones((400, 3), int), metadata=times)
        keywords = {"num_topics": 3, "time": "time", "period": 1}
        sampler = Sampler(nbp.zoo.dynamic_nb, (corpus,), keywords, engine="blocked")
        assert sampler.program.sites["r_t"].node.shape == (length, 3)
        inputs = sampler.inputs()
        state = jax.eval_shape(sampler.init, jax.random.PRNGKey(0), inputs, {})
        return jax.jit(sampler.sweep).lower(state, inputs).as_text().count("stablehlo.")

    # Helpers are shared between arrays of equal shape, which moves the count a little either way.
    assert operations(400) < 1.05 * operations(20)


def days(*dates):
    return pd.to_datetime(list(dates)).tolist()


@pytest.mark.parametrize(
    ("values", "period", "gaps", "following"),
    [
        ([2001, 2003, 2010, 2005, 2003], None, [1, 1, 2.5], [2012, 2014]),
        ([0, 6, 7, 22], 7, [1, 2], [28, 35]),
        (np.arange(1, 367), None, [1] * 73, [370, 375]),
        (
            ["2020-01-31", "2020-02-29", "2020-05-31"],
            None,
            [1, 3],
            days("2020-06-01", "2020-07-01"),
        ),
        (["2020-01-03", "2020-12-30", "2021-01-02"], "year", [1], days("2022-01-01", "2023-01-01")),
        (
            pd.date_range("2024-01-01", periods=140),
            None,
            [1] * 19,
            days("2024-05-20", "2024-05-27"),
        ),
    ],
)
def test_a_column_is_cut_into_periods(values, period, gaps, following):
    periods = Periods.of(pd.DataFrame({"t": values}), "t", period)
    np.testing.assert_allclose(np.diff(periods.fitted) / periods.step, gaps)
    assert list(periods.following(2)) == following


def dated(values):
    return nbp.Corpus.from_counts(np.ones((2, 2), int), metadata={"t": values})


@pytest.mark.parametrize(
    ("model", "corpus", "keywords", "error", "message"),
    [
        ("belief_net", CORPUS, {"widths": (4, 0)}, ValueError, "widths is"),
        ("belief_net", CORPUS, {"widths": "32"}, ValueError, "widths is"),
        ("dynamic_nb", CORPUS, {}, ValueError, "Name the column"),
        ("dynamic_nb", CORPUS, {"time": "yaer"}, MetadataError, "Did you mean 'year'"),
        ("dynamic_nb", CORPUS, {"time": "year", "period": "week"}, ValueError, "holds numbers"),
        ("dynamic_nb", CORPUS, {"time": "year", "memory": -1.0}, ValueError, "'memory'"),
        ("dynamic_nb", dated([3, 3]), {"time": "t"}, MetadataError, "in one period"),
        ("dynamic_nb", dated([3, None]), {"time": "t"}, MetadataError, "no value for"),
        ("dynamic_nb", dated(["May", "June"]), {"time": "t"}, MetadataError, "time needs"),
    ],
)
def test_bad_arguments_name_their_cause(model, corpus, keywords, error, message):
    with pytest.raises(error, match=message):
        nbp.explain(model, corpus, num_topics=3, **keywords)


@pytest.mark.parametrize(
    ("model", "keywords"), [("belief_net", {"widths": (3, 2)}), ("dynamic_nb", {"time": "day"})]
)
def test_no_option_brings_in_a_fallback(model, keywords):
    options = {"prevalence": "~ x", "eta": "term", "burstiness": "term"}
    options["seed_words"] = {"first": [CORPUS.vocabulary[0]]}
    found = rules(model, CORPUS, num_topics=3, **keywords, **options)
    assert "r:Gamma" in found and "slice" not in found and "NUTS" not in found
