"""Every speed and memory target, each beside its peer in the same run. Use an idle machine.

    python -m inference.benchmark            # all parts, on the CPU
    python -m inference.benchmark blocked    # runs unchanged on a GPU
    python -m inference.benchmark sweeps --cells poliblog:20

Each part prints its figures, and a rerun skips the parts that are done.
"""

import json
import os
import socket
import subprocess
import sys
import time
from functools import partial

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS

import nbp_numpyro as nbp

from . import common, timing

SMALL = (300, 500)  # sweeps to warm up, and to time
# Sweeps to warm up, the sweeps of a timed lap, the laps, and an approximate sampler's timed sweeps.
SWEEPS = {
    "psych": (200, 40, 7, 50),
    "poliblog": (30, 10, 3, 5),
    "pbmc": (6, 2, 3, 1),
    "tdt2": (60, 10, 3, 5),
}
SIZES = (10, 20, 50, 100, 400)
CELLS = [f"{name}:{size}" for name in ("psych", "poliblog", "pbmc") for size in SIZES]
CELLS.append("tdt2:400")


def training(name, args):
    return common.split(name, args.data)[0]


def turns_with_tomotopy(corpus, warm, lap, laps, num_topics):
    """Our step's name, and both samplers' laps in turns, since a machine's speed drifts."""
    turns = zip(
        timing.our_laps(corpus, warm, lap, laps, num_topics=num_topics),
        timing.tomotopy_laps(corpus, warm, lap, num_topics),
        strict=False,
    )
    return next(turns)[0], map(np.hstack, turns)


def medians(step, times):
    """Milliseconds a sweep, from those turns."""
    wall, cpu, *tomotopy = np.median(list(times), 0).tolist()
    return {
        "ours": wall,
        "our CPU": cpu,
        "step": step,
        "tomotopy": min(tomotopy),
        "workers": 1 + tomotopy.index(min(tomotopy)),
    }


def exact(corpus, warm, lap, laps, num_topics):
    """topica takes its turns too."""
    (step, turns), times = turns_with_tomotopy(corpus, warm, lap, laps, num_topics), []
    topica = timing.topica_laps(
        corpus, warm, lap, laps, num_topics, between=lambda: times.append(next(turns))
    )
    return medians(step, times) | {"topica": float(np.median(topica))}


def approximate(corpus, few, num_topics):
    """These samplers' cost does not fall as a chain settles, so their runs are short."""
    return {
        f"{name}, approximate": timing.topica_laps(corpus, few, few, 1, num_topics, name)[0]
        for name in ("warp", "lightlda")
    }


def sweeps(args):
    found = {}
    for cell in args.cells:
        name, size = cell.split(":")
        corpus = training(name, args) if name in ("psych", "tdt2") else common.load(name, args.data)
        (*lengths, few), key = SWEEPS[name], (name, size)
        found[cell] = common.remembered(
            args.out, "exact", key, partial(exact, corpus, *lengths, int(size))
        ) | common.remembered(
            args.out, "approximate", key, partial(approximate, corpus, few, int(size))
        )
    return found


def settled(args):
    """The longest documents with the most topics, once documents have begun to shed topics."""
    corpus = common.load("pbmc", args.data)
    return medians(*turns_with_tomotopy(corpus, warm=120, lap=2, laps=5, num_topics=400))


def blocked(args):
    corpus = training("psych", args)
    ours, obvious = timing.ours(corpus, 20, 40, engine="blocked"), timing.obvious_jax(corpus)
    found = {"device": jax.devices()[0].device_kind, "ours ms": ours, "obvious JAX ms": obvious}
    return found | {"tomotopy ms": timing.tomotopy(corpus, 100, 100)[0]}


def blocked_costs(args):
    """Bytes and time of a blocked sweep on TDT2, and with its counts times 8 to add only tokens."""
    corpus, found = training("tdt2", args), {}
    for factor in (1, 8):
        more = corpus._with_counts(corpus.counts * factor)
        found[f"{more.num_tokens} tokens"] = {
            "bytes": timing.blocked_bytes(more),
            "ms": timing.ours(more, 3, 3, engine="blocked"),
        }
    return found | {"cells": 400 * (corpus.num_documents + corpus.num_terms)}


def models(args):
    """Milliseconds a sweep of each model. They take turns, so that all meet the same machine."""
    names = {400: ("gamma_nb", "bursty_nb", "lda", "nb_ftm"), 20: ("gamma_nb", "bursty_nb")}
    corpus, found = training("psych", args), {}
    for size, each in names.items():
        runs = [timing.our_laps(corpus, 200, 20, 9, name, num_topics=size) for name in each]
        times = np.array(list(zip(*runs, strict=True))[1:])[..., 0]
        found[f"K = {size}"] = dict(zip(each, np.median(times, 0).tolist(), strict=True))
    return found


def chains(args):
    one, two = (timing.ours(training("psych", args), *SMALL, num_chains=n) for n in (1, 2))
    return {"one ms": one, "two ms": two, "throughput": 2 * one / two}


def plain_counts(args):
    """Effective samples of log r a second, on 1,000 columns of 100 counts, after compiling."""
    rng = np.random.default_rng(0)
    counts = rng.negative_binomial(rng.gamma(2, 1, 1000), rng.beta(3, 6, 1000), (100, 1000))

    def model(counts):
        with numpyro.plate("column", counts.shape[1]):
            r, p = (
                numpyro.sample("r", dist.Gamma(1.0, 0.5)),
                numpyro.sample("p", dist.Beta(1.0, 1.0)),
            )
            with numpyro.plate("row", len(counts)):
                numpyro.sample("y", dist.NegativeBinomialProbs(r, p), obs=counts)

    found = {}
    for name, kernel, draws in (("ours", nbp.NBGibbs(model), 1000), ("NUTS", NUTS(model), 100)):
        mcmc = MCMC(kernel, num_warmup=150, num_samples=1, progress_bar=False)
        mcmc.warmup(jax.random.key(0), counts)
        step = jax.jit(lambda state, kernel=kernel: kernel.sample(state, (counts,), {}))
        states = [jax.block_until_ready(step(step(mcmc.last_state)))]
        began = time.perf_counter()
        for _ in range(draws):
            states.append(jax.block_until_ready(step(states[-1])))
        seconds = time.perf_counter() - began
        logs = np.array([getattr(state, "free", state.z)["r"] for state in states[1:]])
        found[f"{name} median ESS/s"] = (
            float(np.median(effective_sample_size(logs[None]))) / seconds
        )
    return found


def child(args, *words, **environment):
    command = [
        sys.executable,
        "-m",
        "inference.processes",
        "--out",
        str(args.out),
        *map(str, words),
    ]
    data = {"NBP_DATA": str(args.data)} if args.data else {}
    return time.perf_counter(), subprocess.Popen(
        command, env=os.environ | data | environment, stdout=subprocess.PIPE
    )


def finished(began, process):
    found = json.loads(process.communicate()[0].splitlines()[-1])
    return found | {"seconds": time.perf_counter() - began}


def large_counts(args):
    """A first process fills the caches, so that neither of the others compiles."""
    finished(*child(args, "table", 1))
    return {f"{factor} x": finished(*child(args, "table", factor)) for factor in (1, 1000)}


def scale(args):
    return {f"{copies} x": finished(*child(args, "copies", copies)) for copies in (1, 10)}


def hosts(args):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    one = finished(*child(args, "host", 1, 0, 0))
    started = [child(args, "host", 2, host, port) for host in (0, 1)]
    return {"one process": one, "two processes": [finished(*each) for each in started]}


def billion(args):
    return {f"{n} devices": finished(*child(args, "billion", n)) for n in (16, 64)}


PARTS = {
    part.__name__: part
    for part in (
        sweeps,
        settled,
        blocked,
        blocked_costs,
        large_counts,
        models,
        chains,
        plain_counts,
        scale,
        hosts,
        billion,
    )
}


def main():
    parser = common.parser(__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--cells", nargs="+", default=CELLS, metavar="CORPUS:K", help="of `sweeps`")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"there is no part {', '.join(unknown)}")
    common.cache_compilations(args.out)
    for name in args.parts or PARTS:
        key, part = (name, jax.default_backend()), partial(PARTS[name], args)
        found = part() if name == "sweeps" else common.remembered(args.out, "benchmark", key, part)
        print(
            name,
            json.loads(json.dumps(found), parse_float=lambda text: float(f"{float(text):.3g}")),
        )


if __name__ == "__main__":
    main()
