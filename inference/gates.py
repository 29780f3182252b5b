"""How `nb_ftm` mixes with and without the two moves that sum its gates out.

    python -m inference.gates

A topic is *stuck* if it has tokens, pi > 0.1 and r < 0.1: its gates are open, and r does the work
of pi. The prior of pi all but excludes that, but every chain starts so.
"""

import time
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.diagnostics import effective_sample_size

import nbp_numpyro as nbp
from nbp_numpyro.gibbs import Sampler
from nbp_numpyro.rules import Gate, TokenMove

from . import common, gated_reference

SEGMENT = 250  # sweeps


def chain(corpus, model, num_topics, engine, moves, sweeps, start=None):
    """The last state, (sweep, topic) r, pi and tokens, and the CPU seconds of a sweep.

    `start` holds the tokens' topics and the sites to begin from, in place of the paper's start.
    """
    settings = {"engine": engine, "start": "paper", "num_warmup": 0 if start else 1000}
    sampler = Sampler(model, (corpus,), {"num_topics": num_topics}, **settings)
    if not moves:
        plain = (u for u in sampler.plan if not isinstance(u, TokenMove))
        sampler.plan = [Gate(u.prior, u.uses) if isinstance(u, Gate) else u for u in plain]
    inputs = jax.device_put(sampler.inputs())

    def segment(state, inputs):
        def sweep(state, _):
            state = sampler.sweep(state, inputs)
            tokens = jnp.bincount(state.assignments.astype(int), length=num_topics)
            return state, (state.z["r"], state.z.get("pi", state.z["r"]), tokens)

        return jax.lax.scan(sweep, state, length=SEGMENT)

    sites = {name: np.maximum(x, 1e-30) for name, x in start[1].items()} if start else {}
    state = jax.jit(sampler.init)(jax.random.PRNGKey(0), inputs, sites)
    if start:  # The first sweep draws the gates.
        state = state._replace(assignments=start[0].astype(np.int16))
    compiled, rows = jax.jit(segment).lower(state, inputs).compile(), []
    began = time.process_time()
    for _ in range(sweeps // SEGMENT):
        state, drawn = compiled(state, inputs)
        rows.append(jax.device_get(drawn))
    seconds = (time.process_time() - began) / sweeps
    return state, *map(np.concatenate, zip(*rows, strict=True)), seconds


def described(r, pi, tokens, seconds, last=1500):
    """Topics every 250 sweeps, and the median effective size among the large topics' last draws."""
    stuck, large = (tokens > 0) & (pi > 0.1) & (r < 0.1), tokens[-last:].min(0) > 50

    def effective(draws):
        """For 1,500 sweeps. None if the draws never change."""
        logs = np.log(draws[None, -last:][..., large])
        sizes = effective_sample_size(logs) if np.ptp(logs, axis=1).all() else None
        return None if sizes is None else round(float(np.median(sizes)) * 1500 / last)

    return {
        "topics": (tokens > 0).sum(1)[SEGMENT - 1 :: SEGMENT].tolist(),
        "stuck": stuck.sum(1)[SEGMENT - 1 :: SEGMENT].tolist(),
        "ESS of r": effective(r),
        "ESS of size": effective(tokens),
        "ms": round(1e3 * seconds, 2),
    }


def planted(args):
    """Five topics on their own terms, with r from 0.5 to 3 and pi from 0.3 to 0.7."""
    rng, r, pi = np.random.default_rng(0), np.linspace(0.5, 3, 5), np.linspace(0.3, 0.7, 5)
    theta = rng.gamma(r, size=(2000, 5)) * (rng.random((2000, 5)) < pi)
    topics = np.kron(np.eye(5), np.full(10, 0.1))
    corpus = nbp.Corpus.from_counts(rng.poisson(theta @ topics))
    known = partial(nbp.zoo.nb_ftm, fixed_topics=topics)
    runs = {
        "gates, Gibbs alone": (nbp.zoo.nb_ftm, False),
        "gates, with the moves": (nbp.zoo.nb_ftm, True),
        "no gates": (nbp.zoo.nb_hdp, False),
        "topics known, Gibbs alone": (known, False),
        "topics known, with the moves": (known, True),
    }
    return {
        name: described(*chain(corpus, model, 5, "collapsed", moves, 10_000)[1:], last=9000)
        for name, (model, moves) in runs.items()
    }


def cut_down(topics, sites, count):
    """The largest topics alone. The others' tokens are dealt among them."""
    is_kept = np.argsort(np.argsort(-np.bincount(topics, minlength=len(sites["pi"])))) < count
    dealt = np.random.default_rng(0).choice(np.flatnonzero(is_kept), len(topics))
    sites = sites | {"pi": np.where(is_kept, sites["pi"], 1e-20)}
    return np.where(is_kept[topics], topics, dealt), sites


def psych(args):
    """Each chain is stored with its last topics and sites, from which others carry on."""
    corpus, found = common.split("psych", args.data)[0], {}

    def run(name, engine, moves, start=None):
        def compute():
            state, *draws = chain(corpus, nbp.zoo.nb_ftm, 400, engine, moves, 2500, start)
            last = {site: state.z[site].tolist() for site in ("gamma0", "r", "pi")}
            return described(*draws) | {"sites": last, "assignments": state.assignments.tolist()}

        found[name] = common.remembered(args.out, "gates", (name,), compute)
        return np.array(found[name].pop("assignments")), found[name].pop("sites")

    ours = run("ours", "collapsed", True)
    run("ours, from 60 topics", "collapsed", True, cut_down(*ours, 60))
    run("collapsed, Gibbs alone", "collapsed", False)
    run("ours, from the paper's", "collapsed", True, run("the paper's", "blocked", False))
    return found


def reference(args):
    """The topics in use every 250 sweeps of an independent sampler, from random topics."""
    counts, rng = common.split("psych", args.data)[0].counts, np.random.default_rng(0)

    def run(first, moves_blocks):
        state, found = (
            gated_reference.chain_of(counts, rng.integers(first, size=counts.sum()), 400),
            [],
        )
        for done in range(1, 2501):
            gated_reference.sweep(rng, state, moves_blocks)
            state = gated_reference.compacted(state) if done % 25 == 0 else state
            found += [int((state.totals > 0).sum())] * (done % SEGMENT == 0)
        return found

    return {
        "from 20": run(20, True),
        "from 400": run(400, True),
        "from 400, token by token": run(400, False),
    }


if __name__ == "__main__":
    common.run_parts("gates", __doc__, planted, psych, reference)
