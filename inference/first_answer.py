"""Wall time from the start of a process to 400 effective draws of every site, compiling included.

Each sampler has four chains on all cores, and no compiled code from an earlier run. Ours and NUTS
warm up for 500 sweeps, and nutpie for its default. A run that falls short is made again, longer by
a quarter more than its figures ask, and only the last one is timed.
"""

import json
import math
import os
import subprocess
import sys
import time
from functools import partial

from .common import parser, print_table, remembered

_CHAINS, _WARMUP, _WANTED, _FIRST, _MOST = 4, 500, 400, 150, 1500


def ours(model, num_samples):
    import nbp_numpyro as nbp

    run = {"num_warmup": _WARMUP, "num_samples": num_samples, "progress_bar": False}
    return dict(nbp.sample(model, **run).draws)


def nuts(model, num_samples):
    import jax
    from numpyro.infer import MCMC, NUTS

    run = {"num_warmup": _WARMUP, "num_samples": num_samples, "num_chains": _CHAINS}
    mcmc = MCMC(NUTS(model), progress_bar=False, **run)
    mcmc.run(jax.random.key(0))
    return jax.device_get(mcmc.get_samples(group_by_chain=True))


def nutpie(model, num_samples):
    """On the model's JAX density, which it needs in 64 bits."""
    import jax
    import numpy as np
    import nutpie
    from jax.flatten_util import ravel_pytree
    from numpyro.infer.util import initialize_model
    from nutpie.compiled_pyfunc import from_pyfunc

    found = initialize_model(jax.random.key(0), model)
    start, unravel = ravel_pytree(found.param_info.z)
    density = jax.jit(jax.value_and_grad(lambda x: -found.potential_fn(unravel(x))))

    def log_density(x):
        value, gradient = density(x)
        return float(value), np.asarray(gradient)

    functions = (lambda: log_density), (lambda *_: lambda x: {"x": np.array(x)})
    compiled = from_pyfunc(start.size, *functions, [np.dtype(float)], [(start.size,)], ["x"])
    draws = nutpie.sample(compiled, draws=num_samples, chains=_CHAINS, seed=0, progress_bar=False)
    return {"x": draws.posterior["x"].values}


SAMPLERS = {each.__name__: each for each in (ours, nuts, nutpie)}
_SETTINGS = {
    "ours": {"JAX_ENABLE_COMPILATION_CACHE": "false"},
    "nuts": {"XLA_FLAGS": f"--xla_force_host_platform_device_count={_CHAINS}"},
    "nutpie": {"JAX_ENABLE_X64": "1"},
}


def run_here(sampler, name, num_samples, data):
    from .regressions import MODELS

    draws = SAMPLERS[sampler](MODELS[name](data), num_samples)
    ended = time.time()
    from nbp_numpyro.runs._mixing import mixing

    sizes = (mixing(x.reshape(*x.shape[:2], -1), tails=False).ess_bulk for x in draws.values())
    print(json.dumps({"ended": ended, "least": min(size.min() for size in sizes)}))


def timed(sampler, name, data):
    length = _FIRST
    while True:
        command = [sys.executable, "-m", __spec__.name, name, "--here", sampler, str(length)]
        began, settings = time.time(), os.environ | _SETTINGS[sampler]
        output = subprocess.check_output([*command, *["--data", data] * bool(data)], env=settings)
        found = json.loads(output.splitlines()[-1])
        if found["least"] >= _WANTED or length == _MOST:
            return {"seconds": found["ended"] - began, "least": found["least"], "draws": length}
        length = min(math.ceil(1.25 * length * _WANTED / found["least"]), _MOST)


if __name__ == "__main__":
    flags = parser(__doc__)
    flags.add_argument("models", nargs="*", default=["plain", "grouped", "genes", "lognormal"])
    flags.add_argument("--samplers", nargs="+", default=list(SAMPLERS))
    flags.add_argument("--here", nargs=2, metavar=("SAMPLER", "DRAWS"), help="make one such run")
    args = flags.parse_args()
    if args.here:
        sys.exit(run_here(args.here[0], args.models[0], int(args.here[1]), args.data))
    rows = [[name] for name in args.models]
    for row in rows:
        for each in args.samplers:
            key = each, row[0]
            found = remembered(args.out, "first-answer", key, partial(timed, *key, args.data))
            short = f" (for {found['least']:.0f})" * (found["least"] < _WANTED)
            row.append(f"{found['seconds']:.1f}{short}")
    print_table(["Model", *args.samplers], rows)
