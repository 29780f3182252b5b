"""How `nb_ftm` mixes with and without the move that sums its gates out.

    python -m inference.gates

A topic is *stuck* if it has tokens, pi > 0.1 and r < 0.1: its gates are open, and r does the work
of pi. The prior of pi all but excludes that, but every chain starts so.
"""

import pickle
import time
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.diagnostics import effective_sample_size

import nbp_numpyro as nbp
from nbp_numpyro.gibbs import Sampler
from nbp_numpyro.gibbs.rules import Gate

from . import common

SEGMENT = 250  # sweeps
LONG_BLOCKS = 10


def chain(corpus, model, num_topics, engine, moves, sweeps, state=None):
    """The last state, (sweep, topic) r, pi and tokens, and the CPU seconds of a sweep."""
    settings = {"engine": engine, "start": "paper", "num_warmup": 1000}
    sampler = Sampler(model, (corpus,), {"num_topics": num_topics}, **settings)
    if not moves:
        sampler.plan = [Gate(u.prior, u.uses) if isinstance(u, Gate) else u for u in sampler.plan]
    inputs = jax.device_put(sampler.inputs())

    def segment(state, inputs):
        def sweep(state, _):
            state = sampler.sweep(state, inputs)
            tokens = jnp.bincount(state.assignments.astype(int), length=num_topics)
            return state, (state.z["r"], state.z.get("pi", state.z["r"]), tokens)

        return jax.lax.scan(sweep, state, length=SEGMENT)

    state = state or jax.jit(sampler.init)(jax.random.PRNGKey(0), inputs, {})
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
        "gates, with the move": (nbp.zoo.nb_ftm, True),
        "no gates": (nbp.zoo.nb_hdp, False),
        "topics known, Gibbs alone": (known, False),
        "topics known, with the move": (known, True),
    }
    return {
        name: described(*chain(corpus, model, 5, "collapsed", moves, 10_000)[1:], last=9000)
        for name, (model, moves) in runs.items()
    }


def cut_down(state, count):
    """`state` with its largest topics alone. The others' tokens are dealt among them."""
    topics = np.asarray(state.assignments)
    largest = np.argsort(-np.bincount(topics))[:count].astype(topics.dtype)
    dealt = np.random.default_rng(0).choice(largest, len(topics))
    is_kept = np.isin(np.arange(len(state.free["pi"])), largest)
    gates = {"b": state.free["b"] & is_kept, "pi": jnp.where(is_kept, state.free["pi"], -50.0)}
    topics = jnp.where(is_kept[topics], topics, dealt)
    return state._replace(assignments=topics, free=state.free | gates)


def stored(args, name, *arguments):
    """A chain's last state and its description. It is kept on disk, since it takes minutes."""
    path = args.out / "gates" / f"{name}.pickle"
    if not path.exists():
        corpus = common.split("psych", args.data)[0]
        state, *draws = chain(corpus, nbp.zoo.nb_ftm, 400, *arguments)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(jax.device_get((state, draws))))
    state, draws = pickle.loads(path.read_bytes())
    print(name, found := described(*draws), flush=True)
    return state, found


def psych(args):
    found = {}

    def remembered(name, *arguments):
        state, found[name] = stored(args, name, *arguments)
        return state

    ours = remembered("ours", "collapsed", True, 2500)
    remembered("collapsed, Gibbs alone", "collapsed", False, 2500)
    papers = remembered("the paper's sampler", "blocked", False, 2500)
    remembered("continued by ours", "collapsed", True, 2500, papers)
    remembered("ours from 60 topics", "collapsed", True, 2500, cut_down(ours, 60))
    return found


def carried_on(args, name, blocks):
    """The mean number of topics in each further 5,000 sweeps of one of `psych`'s chains."""
    state, means = stored(args, name)[0], []
    for block in range(blocks):
        state, found = stored(args, f"{name} {block}", "collapsed", True, 5000, state)
        means.append(round(float(np.mean(found["topics"]))))
    return means


def long_runs(args):
    return {name: carried_on(args, name, LONG_BLOCKS) for name in ("ours", "ours from 60 topics")}


if __name__ == "__main__":
    common.run_parts("gates", __doc__, planted, psych, long_runs)
