"""Rules that a user writes, through public names alone."""

import pickle
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro import handlers, sample
from numpyro.infer import MCMC

import nbp_numpyro as nbp
from models import own_rule
from nbp_numpyro import rules
from nbp_numpyro.gibbs import rule_names, rules_named

Y = np.array([2, 0, 3])


def counts(y):
    sample("y", dist.Poisson(sample("rate", dist.Gamma(3.0, 1.0))).expand(y.shape), obs=y)


def walk(rng_key, context, jacobian=1.0):
    step_key, accept_key = jax.random.split(rng_key)
    present, step = context.value("rate"), jax.random.normal(step_key)
    proposed = present * jnp.exp(step)
    ratio = rules.log_ratio(context, {"rate": proposed}) + jacobian * step
    accepted = jnp.log(jax.random.uniform(accept_key)) < ratio
    return {"rate": jnp.where(accepted, proposed, present)}, {"acceptance_rate": accepted}


def walks(draft):
    yield rules.Draw("rate", walk, "a random walk")


def giving(*updates):
    return nbp.with_rules(counts, lambda draft: updates)


def run(model, **options):
    mcmc = MCMC(nbp.NBGibbs(model), num_warmup=5, num_samples=200, progress_bar=False)
    mcmc.run(jax.random.key(0), Y, **options)
    return mcmc


def test_check_passes_a_right_rule_and_fails_a_wrong_one():
    assert nbp.check(nbp.with_rules(counts, walks), Y)
    assert nbp.check(giving(rules.Draw("rate", partial(walk, jacobian=0.0))), Y).verdict == "failed"


def test_the_example_is_explained_and_keeps_to_its_structure():
    steps = nbp.explain(own_rule.model, np.ones((2, 3), int)).steps
    assert steps[0] == ("mean", "Normal, from effect", "your rule normal_means")
    with pytest.warns(UserWarning, match="normal_means fits no site"):
        nbp.explain(nbp.with_rules(counts, own_rule.normal_means), Y)


@pytest.mark.slow
def test_the_example_is_exact():
    assert nbp.check(own_rule.model, np.ones((2, 3), int))


@pytest.mark.slow
def test_a_rule_reads_the_tables_of_a_layer():
    def topics(corpus, num_topics):
        p = sample("p", dist.Beta(4.0, 4.0))
        nbp.poisson_factors(corpus, num_topics, dispersion=0.7, probs=p, eta=0.4)

    def draw(rng_key, context):
        table = context.value("topic counts")
        return {"p": jax.random.beta(rng_key, 4.0 + table.sum(), 4.0 + 0.7 * table.size)}

    assert nbp.check(nbp.with_rules(topics, lambda draft: [rules.Draw("p", draw)]))


def test_what_an_update_reports_is_a_field_of_the_state():
    mcmc = run(nbp.with_rules(counts, walks), extra_fields=("info", "diverging"))
    fields, draws = mcmc.get_extra_fields(), mcmc.get_samples()["rate"]
    moved = ~np.isclose(draws[1:], draws[:-1], rtol=1e-5)
    np.testing.assert_array_equal(fields["info"]["acceptance_rate"][1:], moved)
    assert 0 < moved.mean() < 1 and not fields["diverging"].any()


def test_an_extra_move_leaves_the_site_its_own_update():
    steps = nbp.explain(giving(rules.Draw("rate", walk, extra=True)), Y).steps
    assert [step.update for step in steps] == ["drawn by walk", "Gamma, from Poisson y"]


@pytest.mark.parametrize(
    "wrap",
    [partial, handlers.trace, lambda model: pickle.loads(pickle.dumps(model)), nbp.with_rules],
)
def test_rules_stay_with_a_model_that_is_wrapped(wrap):
    assert rule_names(wrap(nbp.with_rules(counts, walks))) == ("own:walks", *rule_names())


def test_rules_that_would_be_lost_are_refused():
    inner = nbp.with_rules(counts, walks)
    with pytest.raises(nbp.UnsupportedModelError, match="walks belongs to.*with_rules last"):
        nbp.explain(lambda y: inner(y), Y)


def test_saved_chains_need_the_same_rules():
    model = nbp.with_rules(counts, walks)
    assert rules_named(rule_names(model), model)[0] is walks
    with pytest.raises(ValueError, match=r"Pass nbp.with_rules\(model, walks\)"):
        rules_named(rule_names(model), counts)
    with pytest.raises(ValueError, match="Pass the model alone"):
        rules_named(rule_names(counts), model)


class Forgetful(rules.Update):
    sites = ("rate",)

    def __init__(self, result):
        self.result = result

    def __call__(self, stream, context, tuning):
        return self.result


@pytest.mark.parametrize(
    ("update", "message"),
    [
        (walk, "gave a function. Yield an nbp.rules.Draw"),
        (rules.Draw("rates", walk), "'rates', which is no latent site"),
        (rules.Draw("rate", lambda key, context: 1.0), "must return a dict"),
        (rules.Draw("rate", lambda key, context: {"rate": Y}), r"shape \(\), but was given"),
        (rules.Draw("rate", lambda key, context: context.value("x")), "no value 'x'"),
        (Forgetful(None), "Return an nbp.rules.Moved"),
        (Forgetful(rules.Moved({})), "gave it no new value"),
        (Forgetful(rules.Moved({"rate": jnp.ones(()), "y": Y})), "changed 'y'"),
        (Forgetful(rules.Moved({"rate": jnp.ones(())}, (), {"depth": 1})), "`reports` method"),
    ],
)
def test_a_mistake_in_a_rule_is_named(update, message):
    with pytest.raises((TypeError, ValueError, KeyError), match=message):
        run(giving(update))


def test_an_update_is_no_rule():
    with pytest.raises(TypeError, match="is no rule"):
        nbp.with_rules(counts, rules.Draw("rate", walk))
