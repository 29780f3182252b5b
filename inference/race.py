"""Effective draws a CPU second of NBGibbs and of NumPyro's NUTS, on the same programs.

Both run their chains in turn on one core, in the same loop. The time includes the warm-up and
leaves out compiling. The figure is the least bulk effective sample size over all entries of all
sites. "z" is the largest difference of the two posteriors' means, in Monte Carlo errors.
"""

import os
import time
from functools import partial

import jax
import numpy as np
from numpyro.infer import NUTS
from scipy import special

import nbp_numpyro as nbp
from nbp_numpyro.runs._mixing import mixing

from .common import parser, print_table, remembered
from .regressions import MODELS


def raced(kernel, num_chains, num_warmup, num_samples):
    """The (chain, draw, ...) draws, their CPU seconds, the last state and the compiler's time."""
    began = time.perf_counter()
    states = [
        kernel.init(jax.random.PRNGKey(c), num_warmup, None, (), {}) for c in range(num_chains)
    ]
    shown = kernel.postprocess_fn((), {})

    def step(state, _):
        state = kernel.sample(state, (), {})
        return state, state.z

    chain = jax.jit(lambda state: jax.lax.scan(step, state, length=num_warmup + num_samples))
    chain = chain.lower(states[0]).compile()
    compiling, began = time.perf_counter() - began, time.process_time()
    chains = [jax.block_until_ready(chain(state)) for state in states]
    seconds = time.process_time() - began
    draws = [jax.device_get(jax.vmap(shown)(z)) for _, z in chains]
    draws = jax.tree.map(lambda *each: np.stack(each)[:, num_warmup:], *draws)
    return draws, seconds, chains[-1][0], compiling


def measured(make_kernel, name, args):
    kernel = make_kernel(MODELS[name](args.data))
    draws, seconds, *_ = raced(kernel, args.chains, 1000, 1000)
    flat = np.concatenate([x.reshape(*x.shape[:2], -1) for _, x in sorted(draws.items())], 2)
    flat = np.arcsinh(flat.astype(float))  # Some sites have tails too heavy for a mean.
    found = mixing(flat, tails=False)
    return {
        "seconds": seconds,
        "least": found.ess_bulk.min(),
        "r_hat": found.r_hat.max(),
        "means": flat.mean((0, 1)).tolist(),
        "errors": (flat.std((0, 1)) / np.sqrt(found.ess_bulk)).tolist(),
    }


def row(name, args):
    own, peer = (
        remembered(args.out, "race", (name, kernel.__name__), partial(measured, kernel, name, args))
        for kernel in (nbp.NBGibbs, NUTS)
    )
    rates = [each["least"] / each["seconds"] for each in (own, peer)]
    scores = np.subtract(own["means"], peer["means"]) / np.hypot(own["errors"], peer["errors"])
    allowed = -special.ndtri(0.005 / len(scores))
    return (
        *(name, *(f"{rate:,.1f}" for rate in rates), f"{rates[0] / rates[1]:.1f}"),
        f"{own['r_hat']:.2f}, {peer['r_hat']:.2f}",
        f"{abs(scores).max():.1f} ({allowed:.1f})",
    )


if __name__ == "__main__":
    flags = parser(__doc__)
    flags.add_argument("models", nargs="*", default=list(MODELS))
    flags.add_argument("--chains", type=int, default=2)
    args = flags.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    header = ("Model", "NBGibbs", "NUTS", "Ratio", "R-hats", "z (chance allows)")
    print_table(header, [row(name, args) for name in args.models])
