"""Thirty ordinary models at counts near 1, 1,000 and a million, run as a user runs them.

Each run is `nbp.sample` at its defaults. The reference is a long NUTS run in float64, which starts
at the truth in coordinates that the Hessian there has whitened. A run is *silently wrong* if its
verdict says that it converged, and the share of its draws below some 10, 50 or 90% quantile of the
reference is off by more Monte Carlo errors than chance allows.
"""

import collections
import warnings
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from numpyro import handlers
from numpyro.infer.hmc import hmc
from numpyro.infer.util import constrain_fn, potential_energy, unconstrain_fn
from scipy import special

import nbp_numpyro as nbp
from nbp_numpyro.runs._mixing import mixing

from .common import parser, print_table, remembered
from .ordinary_models import MODELS, truth_of

SIZES = (1, 1000, 1_000_000)
LEVELS = np.array([0.1, 0.5, 0.9])
_WARMUP, _DRAWS, _DEPTH = 400, 2000, 7


def simulated(name, size):
    """The counts, and the true value of every site. It needs 64 bits."""
    model = MODELS[name][0]
    model = partial(model, form="centred") if isinstance(model, partial) else model
    given = handlers.substitute(handlers.seed(model, 0), truth_of(name, size))
    trace = handlers.trace(given).get_trace(None, size)
    return {
        name: jnp.asarray(site["value"]) for name, site in trace.items() if site["type"] == "sample"
    }


def _nuts(model, truth, y, size):
    """(chain, draw, ...) draws of the sites and of what is deterministic, and the divergences."""

    def start(message):
        name = message["name"]
        if message["type"] == "sample" and name.endswith("_raw") and name not in truth:
            return jnp.zeros(message["fn"].shape())
        return None

    trace = handlers.trace(
        handlers.substitute(handlers.substitute(model, truth), substitute_fn=start)
    )
    first = {
        n: s["value"]
        for n, s in trace.get_trace(y, size).items()
        if s["type"] == "sample" and n != "y"
    }
    centre, unravel = ravel_pytree(unconstrain_fn(model, (y, size), {}, first))

    def energy(position):
        return potential_energy(model, (y, size), {}, unravel(position))

    values, vectors = np.linalg.eigh(jax.jit(jax.hessian(energy))(centre))
    root = vectors / np.sqrt(np.maximum(abs(values), 0.1))
    init, step = hmc(lambda scores: energy(centre + root @ scores), algo="NUTS")

    @jax.jit
    def chain(key):
        def advance(state, _):
            state = step(state)
            sites = constrain_fn(model, (y, size), {}, unravel(centre + root @ state.z), True)
            return state, (sites, state.diverging)

        options = {"max_tree_depth": _DEPTH, "target_accept_prob": 0.9, "rng_key": key}
        return jax.lax.scan(advance, init(0 * centre, _WARMUP, **options), length=_WARMUP + _DRAWS)[
            1
        ]

    chains = [chain(jax.random.PRNGKey(number)) for number in range(2)]
    return jax.tree.map(lambda *each: np.stack(each)[:, _WARMUP:], *chains)


def _sizes(draws):
    found = mixing(draws.reshape(*draws.shape[:2], -1))
    return found.r_hat, np.fmin(found.ess_bulk, found.ess_tail)


def reference(name, size):
    """The data, and for each site the quantiles and the effective size of each entry."""
    with jax.enable_x64(True):
        truth, model, tries = simulated(name, size), MODELS[name][0], []
        y = truth.pop("y")
        is_weak = size == 1 or "horseshoe" in name or float(truth.get("scale", 1)) <= 0.1
        forms = ["non-centred", "centred"][:: 1 if is_weak else -1]
        if "nested" in name:  # Centred, the upper level has a neck that NUTS misses unnoticed.
            forms = ["non-centred", "mixed"][:: 1 if is_weak else -1]
        for each in (
            [partial(model, form=f) for f in forms] if isinstance(model, partial) else [model]
        ):
            draws, diverging = _nuts(each, truth, y, size)
            sizes = {site: _sizes(x) for site, x in draws.items()}
            least = min(np.nanmin(ess) for _, ess in sizes.values())
            tries.append((least * (diverging.mean() < 0.01), draws, sizes))
            if tries[-1][0] >= 200:
                break
    least, draws, sizes = max(tries, key=lambda each: each[0])
    quantiles = {
        s: np.quantile(x.reshape(2 * _DRAWS, -1), LEVELS, 0).tolist() for s, x in draws.items()
    }
    return {
        "least": float(least),
        "y": y.tolist(),
        "quantiles": quantiles,
        "sizes": {site: ess.tolist() for site, (_, ess) in sizes.items()},
    }


def departure(draws, known):
    """The largest error of a share in Monte Carlo errors, and what chance allows in this study."""
    scores = []
    for site in sorted(draws.keys() & known["quantiles"].keys()):
        flat = draws[site].reshape(*draws[site].shape[:2], -1).astype(float)
        quantiles, sizes = np.array(known["quantiles"][site]), np.array(known["sizes"][site])
        for level, quantile in zip(LEVELS, quantiles, strict=True):
            error = np.sqrt(level * (1 - level) * (1 / _sizes(flat)[1] + 1 / sizes))
            scores += [*(abs((flat < quantile).mean((0, 1)) - level) / error)[np.isfinite(sizes)]]
    return float(np.max(scores)), -special.ndtri(0.005 / len(scores) / len(MODELS) / len(SIZES))


def outcome(name, size, known, model=None):
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            y = np.array(known["y"])
            result = nbp.sample(model or MODELS[name][0], y, size, progress_bar=False)
    except nbp.UnsupportedModelError as error:
        return {"outcome": "refused", "said": str(error)}
    summary, (worst, allowed) = result.summary(), departure(result.draws, known)
    found = "agrees" if worst <= allowed else "SILENTLY WRONG"
    if not summary.converged or known["least"] < 100:
        found = "no reference" if summary.converged else "says not converged"
    said = " ".join([summary.verdict, *(str(each.message) for each in caught)])
    return {
        "outcome": found,
        "z": worst,
        "allowed": allowed,
        "least": summary.table["ess_bulk"].min(),
        "reference": round(known["least"]),
        "said": said,
    }


if __name__ == "__main__":
    flags = parser(__doc__)
    flags.add_argument("models", nargs="*", default=list(MODELS))
    flags.add_argument("--references", action="store_true", help="compute only those")
    args = flags.parse_args()
    rows = []
    for name in args.models:
        rows.append([name])
        for size in SIZES:
            key = name, size
            known = remembered(args.out, "ordinary-reference", key, partial(reference, *key))
            if not args.references:
                found = remembered(args.out, "ordinary", key, partial(outcome, *key, known))
                rows[-1].append(found["outcome"])
        jax.clear_caches()
    print_table(["Model", *(f"Counts near {size:,}" for size in SIZES)], rows)
    print(dict(collections.Counter(cell for row in rows for cell in row[1:])))
