"""A fit's draws, as `to_arviz` gives them, against NUTS on the user's whole program."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro import handlers, sample
from numpyro.infer import MCMC, NUTS, init_to_median
from scipy import stats

import nbp_numpyro as nbp
from nbp_numpyro.engines import tokens_of
from nbp_numpyro.zoo import GatedGamma
from tests.statistics import FALSE_ALARM_RATE

from .gallery import DIFFUSE, K

CHAINS, DRAWS, BATCHES = 4, 2000, 40


def _gated(name, fn, obs):
    """NUTS cannot hold a weight at 0, so it draws one that is not used."""
    gamma = fn.base_dist
    is_open = gamma.concentration > 0
    free = dist.Gamma(jnp.where(is_open, gamma.concentration, 1.0), gamma.rate)
    return None, is_open * sample(f"open {name}", free.to_event(2))


def _gates(message):
    return _gated if isinstance(getattr(message["fn"], "base_dist", None), GatedGamma) else None


def nuts_draws(variant):
    """Where each topic is one term, NUTS stays in the mode in which topic k is term k."""
    model = handlers.reparam(variant.model, config=_gates)
    if variant.counts is not DIFFUSE:
        model = handlers.condition(model, {"phi": np.eye(K) * (1 - 3e-7) + 1e-7})
    corpus = variant.corpus
    kernel = NUTS(lambda: model(corpus), target_accept_prob=0.9, init_strategy=init_to_median)
    mcmc = MCMC(kernel, num_warmup=500, num_samples=CHAINS * DRAWS, progress_bar=False)
    mcmc.run(jax.random.key(0))
    return {name: np.asarray(draws) for name, draws in mcmc.get_samples().items()}


def _has_a_topic_for_each_term(fit):
    """In the first kept draw of every chain, whatever the topics' labels."""
    terms, firsts = tokens_of(fit.corpus).items, fit._record.assignments[:, 0]
    return all(len(set(zip(terms, first, strict=True))) == len(set(first)) == K for first in firsts)


def fitted(variant, **settings):
    """At so small an eta, a term that starts in two topics can stay so for thousands of sweeps.

    So the warm-up grows until every chain is in the mode that the reference describes.
    """
    run = dict(num_samples=DRAWS, num_chains=CHAINS, progress_bar=False)
    for num_warmup in (3000, 12_000, 48_000):
        fit = nbp.fit(variant.corpus, variant.model, num_warmup=num_warmup, **run | settings)
        if variant.counts is DIFFUSE or _has_a_topic_for_each_term(fit):
            break
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        posterior = fit.to_arviz().posterior
    for name in variant.unaligned:
        assert name not in posterior and any(repr(name) in str(each.message) for each in said)
    return fit, posterior


def order_of(variant, fit):
    """The reference's topic for each of the fit's, or None where no draw has a lasting topic."""
    if variant.identified:
        return fit.topic_indices
    if variant.counts is DIFFUSE:
        return None
    assert fit.topics.max(1).min() > 0.999
    return fit.topics.argmax(1)


def largest_drift(variant, posterior, reference, order):
    """The largest difference in any entry's centre or spread over its bound, and that site."""
    scores = {}
    for name, theirs in reference.items():
        axes = variant.axes.get(name, [])
        if name in variant.unaligned or name.split()[-1] in ("theta", "phi"):
            continue
        # Where a value is observed, its stand-in has no density at all.
        if (axes and order is None) or name.endswith("_unobserved"):
            continue
        for axis in axes:
            theirs = theirs.take(order, axis + 1)
        ours = posterior[name].values.reshape(-1, theirs[0].size)
        for entry, pair in enumerate(zip(ours.T, theirs.reshape(len(theirs), -1).T, strict=True)):
            if np.ptp(np.concatenate(pair)) > 1e-4:
                scores[name, entry] = _t_score(*pair)
    worst = max(scores, key=scores.get)
    bound = stats.t.isf(FALSE_ALARM_RATE / 4 / len(scores), BATCHES - 1)
    return scores[worst] / bound, worst


def _t_score(ours, theirs):
    """By batch means of ranks, which heavy tails cannot hide."""
    ranks = stats.rankdata(np.concatenate([ours, theirs])) / (len(ours) + len(theirs)) - 0.5
    parts = np.split(np.array([ranks, np.abs(ranks)]), [len(ours)], axis=1)
    a, b = (part.reshape(2, BATCHES, -1).mean(-1) for part in parts)
    return np.abs(stats.ttest_ind(a, b, axis=1, equal_var=False).statistic).max()
