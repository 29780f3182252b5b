"""Whether exact split-merge moves give `gamma_nb` more effective samples a second.

    python -m inference.split_merge

Each arm carries on from the same warmed-up chain, for the same number of sweeps.
"""

import time
from functools import partial

import jax
import numpy as np
from arviz_stats.base import array_stats

import nbp_numpyro as nbp
from nbp_numpyro.engines import tokens_of
from nbp_numpyro.gibbs import Sampler

from . import common
from .table_moves import KINDS, Problem, move

ETA, C, WARMUP = 0.05, 1.0, 1500


def moved(rng, tokens, by_term, num_terms, free, topics, *effort, eta=ETA, c=C):
    """`move`, from and to the sites of a `gamma_nb` chain."""
    log_r = np.asarray(free["r"], float)
    shape = np.exp(float(free["gamma0"])) / len(log_r)
    rate = c + np.logaddexp(0, np.asarray(free["p"], float)).sum()
    problem = Problem(tokens.lengths, tokens.items, num_terms, eta, shape, rate)
    topics, log_r, tally = move(rng, problem, by_term, np.array(topics), np.exp(log_r), *effort)
    return topics, np.maximum(log_r, -1e30).astype(np.float32), tally


def compared(corpus, num_topics, sweeps, arms):
    settings = {"num_topics": num_topics, "eta": ETA, "c": C}
    sampler = Sampler(nbp.zoo.gamma_nb, (corpus,), settings, start="paper", num_warmup=WARMUP)
    inputs, tokens = jax.device_put(sampler.inputs()), tokens_of(corpus)
    sweep, warm = jax.jit(sampler.sweep), jax.jit(sampler.init)(jax.random.PRNGKey(0), inputs, {})
    for _ in range(WARMUP):
        warm = sweep(warm, inputs)
    rng, by_term = np.random.default_rng(0), np.argsort(tokens.items, kind="stable")
    step = partial(moved, rng, tokens, by_term, corpus.num_terms)
    step(warm.free, warm.assignments, 1, 1)  # Compiles it.

    def arm(attempts, largest):
        state, rows, tally, seconds = warm, [], np.zeros((2, len(KINDS), 24), int), 0.0
        for _ in range(sweeps):
            began = time.process_time()
            if attempts:
                topics, log_r, made = step(state.free, state.assignments, attempts, largest)
                state = state._replace(assignments=topics, free=state.free | {"r": log_r})
                tally += made
            state = jax.block_until_ready(sweep(state, inputs))
            seconds += time.process_time() - began
            shares = np.bincount(np.asarray(state.assignments)) / corpus.num_tokens
            rows.append([(shares > 0).sum(), shares @ shares, float(state.token_log_likelihood)])
        names = ("topics", "concentration", "log likelihood")
        sizes = [float(array_stats.ess(trace[None])) for trace in np.array(rows).T]
        return {
            "ms": 1e3 * seconds / sweeps,
            "mean": dict(zip(names, np.mean(rows, 0).tolist(), strict=True)),
            "ESS": dict(zip(names, sizes, strict=True)),
            "proposed and accepted, with under 16, under 128 and more tables": {
                kind: np.add.reduceat(tally[:, i], [0, 4, 7], axis=1).T.tolist()
                for i, kind in enumerate(KINDS)
            },
        }

    return {f"{n} attempts, up to {largest} tables": arm(n, largest) for n, largest in arms}


def planted(_):
    """100 documents of about 20 tokens, from 8 topics that overlap."""
    rng = np.random.default_rng(0)
    means = rng.gamma(0.25, 10, (100, 8)) @ rng.dirichlet(np.full(100, ETA), 8)
    corpus = nbp.Corpus.from_counts(rng.poisson(means))
    return compared(corpus, 50, 20_000, [(0, 0), (20, 128), (5, 2**23)])


def psych(args):
    corpus = common.split("psych", args.data)[0]
    return compared(corpus, 400, 5000, [(0, 0), (200, 128), (10, 2**23)])


def bbc(args):
    return compared(common.load("bbc", args.data), 20, 500, [(0, 0), (2, 2**23)])


if __name__ == "__main__":
    common.run_parts("split_merge", __doc__, planted, psych, bbc)
