"""Factorisations in plain NumPyro: their speed, and the zoo's four against their peers.

python -m inference.factorisations --data FOLDER

Times are CPU seconds of one chain. It needs the `benchmark` extra.
"""

import contextlib
import io
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from numpyro import handlers, sample
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import NUTS
from scipy import io as matlab
from scipy import sparse, stats
from scipy.sparse.linalg import svds

import nbp_numpyro as nbp
from models.two_views import held_out_shares
from nbp_numpyro.runs import Call, Job, Method, Schedule
from nbp_numpyro.runs._sampling import prepare
from nbp_numpyro.warmup import resolve_start

from .common import labelled, load, run_parts

ONE_CHAIN = {"num_chains": 1, "progress_bar": False}
SHORT = {"num_warmup": 500, "num_samples": 500, **ONE_CHAIN}


def timed(compute, *args, **keywords):
    began = time.process_time()
    return jax.block_until_ready(compute(*args, **keywords)), time.process_time() - began


def gamma(name, *shape):
    return sample(name, dist.Gamma(0.5, 1.0).expand(shape).to_event(2))


def matrix(y, num_topics=20, mask=True):
    rate = gamma("theta", y.shape[0], num_topics) @ gamma("phi", num_topics, y.shape[1])
    with handlers.mask(mask=mask):
        sample("y", dist.Poisson(rate), obs=y)


def tensor(y, num_topics):
    factors = (gamma(f"mode{axis}", size, num_topics) for axis, size in enumerate(y.shape))
    sample("y", dist.Poisson(jnp.einsum("ik,jk,tk->ijt", *factors)), obs=y)


def sweeper(kernel, num_warmup, count, watch, *args):
    """The first state, and compiled code that does `count` sweeps."""
    state = kernel.init(jax.random.key(0), num_warmup, None, args, {})
    plain = kernel.postprocess_fn(args, {})

    def sweep(state, _):
        state = kernel.sample(state, args, {})
        return state, watch(plain(state.z))

    return state, jax.jit(lambda x: jax.lax.scan(sweep, x, None, count)).lower(state).compile()


def sweep_seconds(model, *args):
    state, run = sweeper(nbp.NBGibbs(model, start="random"), 100, 100, lambda _: (), *args)
    return timed(run, timed(run, state)[0][0])[1] / 100


def _first_sweep(folder, form, start):
    """With the default warm-up, whose length sets the search's. The run is stopped at its start."""
    jax.config.update("jax_enable_compilation_cache", False)
    counts = load("poliblog", folder).counts
    counts = counts.toarray() if form == "dense" else counts
    began, schedule = time.process_time(), Schedule.asked(1000, 1500, 1, 1, 150, 0)
    run = prepare(
        Job(None, Call.asked(matrix, (counts,), {}), schedule, Method(start=resolve_start(start)))
    )
    run.start()
    next(run.segments())
    return time.process_time() - began


def afresh(function, *args):
    """In a process of its own, which has compiled nothing."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def speed(args):
    corpus, cases = load("poliblog", args.data), [("sparse", "auto"), ("dense", "random")]
    rows = {
        f"until the first sweep, {f}, start {s}": afresh(_first_sweep, args.data, f, s)
        for f, s in cases
    }
    rows["sweep, plain"] = sweep_seconds(matrix, corpus.counts)
    return rows | {"sweep, gamma_nb": sweep_seconds("gamma_nb", corpus, 20)}


def _padded(folder, times):
    counts = load("poliblog", folder).counts.copy()
    counts.resize(counts.shape[0], times * counts.shape[1])
    seconds = sweep_seconds(matrix, counts)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    return {"factor entries": 20 * sum(counts.shape), "sweep": seconds, "peak MB": peak}


def size(args):
    return {f"{times} times the terms": afresh(_padded, args.data, times) for times in (1, 10)}


def against_nuts(args):
    """Effective draws a second of 200 fitted rates, after the warm-up and without compiling."""
    rng, rows = np.random.default_rng(0), {}
    cases = {"matrix": (200, 150), "masked": (200, 150), "tensor": (40, 40, 20)}
    cases["sparse"] = (600, 400)
    for name, shape in cases.items():
        axes = "ijt"[: len(shape)]
        factors = (rng.gamma(0.5, 0.2 if name == "sparse" else 1, (size, 5)) for size in shape)
        y = rng.poisson(np.einsum(f"{'k,'.join(axes)}k->{axes}", *factors))
        model, given = (tensor, (y, 5)) if name == "tensor" else (matrix, (y, 5))
        given += (rng.random(shape) > 0.2,) * (name == "masked")
        at = [rng.integers(size, size=200) for size in shape]

        def rates(z, at=at):
            tables = [z["theta"], z["phi"].T] if "phi" in z else [z[f"mode{n}"] for n in range(3)]
            return jnp.stack([x[i] for x, i in zip(tables, at, strict=True)]).prod(0).sum(1)

        for label, kernel, count in (
            ("derived", nbp.NBGibbs(model), 5000),
            ("NUTS", NUTS(model), 500),
        ):
            state, run = sweeper(kernel, count, count, rates, *given)
            (_, draws), seconds = timed(run, timed(run, state)[0][0])
            sizes = effective_sample_size(np.asarray(draws)[None]) / seconds
            rows[f"{name}, {label}"] = {
                "least": sizes.min().item(),
                "median": np.median(sizes).item(),
            }
    return rows


def scores(counts, means):
    """Of held-out cells, under Poisson(means)."""
    logs = stats.poisson.logpmf(counts, np.maximum(means, 1e-10))
    return {
        "log likelihood a cell": logs.mean().item(),
        "absolute error": np.abs(counts - means).mean().item(),
    }


def hpf(args):
    """2% of the cells are held out. hpfrec has no mask, so it takes them as 0 and is scaled up."""
    from hpfrec import HPF

    counts = sparse.csr_array(sparse.load_npz(Path(args.data, "pbmc", "counts.npz")))
    size = np.prod(counts.shape)
    at = np.unravel_index(np.random.default_rng(0).choice(size, size // 50, False), counts.shape)
    held = counts[at]
    result, seconds = timed(nbp.sample, "hpf", counts, 30, missing=at, **SHORT)
    rows = {"hpf": scores(held, result.predict(at)["estimate"]) | {"seconds": seconds}}
    train = counts - sparse.csr_array((held, at), counts.shape)
    train.eliminate_zeros()
    peer = HPF(k=30, stop_crit="train-llk", ncores=1, random_seed=1, verbose=False)
    seconds = timed(lambda: peer.fit(sparse.coo_array(train)) and None)[1]
    means = np.einsum("nk,nk->n", peer.Theta[at[0]], peer.Beta[at[1]]) / 0.98
    return rows | {"hpfrec": scores(held, means) | {"seconds": seconds}}


def events(args):
    """(source, target, year, action)."""
    frame = pd.read_csv(Path(args.data, "icews.csv.gz"))
    codes = [pd.factorize(frame[name], sort=True)[0] for name in frame.columns[:4]]
    counts = np.zeros([each.max() + 1 for each in codes], int)
    counts[tuple(codes)] = frame["count"]
    return counts, ~np.eye(len(counts), dtype=bool)


def poisson_tensor(args):
    """5% of the cells are held out. cp_apr has no mask: it takes them, and the diagonal, as 0."""
    import pyttb

    counts, is_pair = events(args)
    is_held = (np.random.default_rng(0).random(counts.shape) < 0.05) & is_pair[..., None, None]
    at = is_held.nonzero()
    result, seconds = timed(
        nbp.sample, "poisson_tensor", counts, 30, missing=at, diagonal=False, **SHORT
    )
    rows = {
        "poisson_tensor": scores(counts[at], result.predict(at)["estimate"]) | {"seconds": seconds}
    }
    cells = np.argwhere(counts * ~is_held)
    train = pyttb.sptensor(cells, counts[tuple(cells.T)][:, None].astype(float), counts.shape)
    np.random.seed(0)
    with contextlib.redirect_stdout(io.StringIO()):
        (model, *_), seconds = timed(pyttb.cp_apr, train, 30, maxiters=40)
    means = model.full().data[at] / 0.95
    return rows | {"cp_apr": scores(counts[at], means) | {"seconds": seconds}}


def edge_partition(args):
    """The mean AUC of five splits, each of which holds out 20% of the pairs."""
    links = matlab.loadmat(Path(args.data, "Protein230.mat"))["B"].toarray() > 0
    links, pairs, found = links | links.T, np.array(np.triu_indices(len(links), 1)), []
    for seed in range(5):
        at = tuple(pairs[:, np.random.default_rng(seed).random(pairs.shape[1]) < 0.2])
        train = links.astype(float)
        train[at] = train[at[::-1]] = 0
        result = nbp.sample("edge_partition", links, missing=at, **ONE_CHAIN)
        guesses = {"edge_partition": result.predict(at)["estimate"].to_numpy()}
        guesses["Adamic-Adar"] = (train / np.log(np.maximum(train.sum(0), 2)) @ train)[at]
        for rank in (5, 10, 20, 40):
            left, values, right = svds(train, rank, random_state=0)
            guesses[f"SVD of rank {rank}"] = (left * values @ right)[at]
        y = links[at]
        tests = {name: stats.mannwhitneyu(x[y], x[~y]).statistic for name, x in guesses.items()}
        found.append({name: u / y.sum() / (~y).sum() for name, u in tests.items()})
    return pd.DataFrame(found).mean().to_dict()


def pgds(args):
    """The last year from those before, for each source, target and action that they have seen."""
    counts = np.moveaxis(events(args)[0], 2, 0).reshape(13, -1)
    counts = counts[:, counts[:-1].any(0)]
    past, last = counts[:-1], counts[-1]
    result, seconds = timed(nbp.sample, "pgds", past, 10, forecast=1, **SHORT)
    guesses = {"pgds": result.predict()["estimate"].to_numpy(), "the last year": past[-1]}
    corpus = nbp.Corpus.from_counts(past, metadata={"year": np.arange(len(past))})
    fit = nbp.fit(corpus, "dynamic_nb", time="year", num_topics=10, fixed_num_topics=True, **SHORT)
    ahead = fit.forecast()
    shares = ahead["estimate"].to_numpy() @ fit.topics[ahead["topic"]]
    guesses["dynamic_nb"] = past[-1].sum() * shares / shares.sum()
    rows = {name: scores(last, x) for name, x in guesses.items()}
    for name, x in guesses.items():
        rows[name]["relative error"] = (np.abs(last - x) / (1 + last)).mean().item()
    return rows | {"seconds of pgds": seconds}


def two_views(args):
    views = (sparse.load_npz(Path(args.data, "citeseq", f"{n}.npz")) for n in ("genes", "proteins"))
    return held_out_shares(*map(sparse.csr_array, views), **SHORT)


def content(args):
    """Perplexity on a fifth of poliblog's tokens, with and without each rating's own wording."""
    train, test = labelled(Path(args.data, "poliblog")).split(0.8, seed=0)
    settings = {"num_topics": 20, "fixed_num_topics": True, **SHORT}
    rows = {}
    for name, column in (("with content", "rating"), ("without", None)):
        fit, seconds = timed(nbp.fit, train, content=column, **settings)
        rows[name] = {"perplexity": fit.perplexity(test), "seconds": seconds}
    return rows


if __name__ == "__main__":
    parts = (
        speed,
        size,
        against_nuts,
        hpf,
        poisson_tensor,
        edge_partition,
        pgds,
        two_views,
        content,
    )
    run_parts("factorisations", __doc__, *parts)
