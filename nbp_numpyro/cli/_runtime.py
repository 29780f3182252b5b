"""Setting JAX up for a command: its cache of compiled programs, its devices and its hosts."""

import os
import warnings
from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
import pooch

_CACHE_BYTES = 200_000_000


def use_compilation_cache() -> None:
    """Keep compiled samplers between runs, unless the user has configured JAX's cache."""
    config: Any = jax.config
    if config.jax_compilation_cache_dir is not None or not config.jax_enable_compilation_cache:
        return
    # Hosts compile together, so one that found its program in a cache would hang the others.
    if jax.distributed.is_initialized():
        return
    folder = Path(pooch.os_cache("nbp-numpyro")) / "jax"
    try:
        # Entries are machine code, so nobody else may write them.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        prune(folder, _CACHE_BYTES)
    except OSError:
        return
    config.update("jax_compilation_cache_dir", str(folder))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    _heal_quietly(folder)


def prune(folder: Path, budget: int) -> None:
    """Delete the entries used longest ago, until the rest take at most `budget` bytes."""
    entries = []
    for path in folder.glob("*-cache"):
        with suppress(FileNotFoundError):  # Another run may be pruning too.
            status = path.stat()
            entries.append((max(status.st_atime, status.st_mtime), status.st_size, path))
    for _, size, path in sorted(entries, reverse=True):
        budget -= size
        if budget < 0:
            path.unlink(missing_ok=True)


def _heal_quietly(folder: Path) -> None:
    """A cache that fails costs only time. JAX never replaces a damaged entry, so clear them."""
    show = warnings.showwarning

    def filtered(message: Warning | str, *args: Any, **kwargs: Any) -> None:
        if "persistent compilation cache" not in str(message):
            show(message, *args, **kwargs)
        elif str(message).startswith("Error reading"):
            with suppress(OSError):
                prune(folder, 0)

    warnings.showwarning = filtered


def check_hosts(args: Namespace) -> None:
    flags = {
        "--coordinator": args.coordinator,
        "--num-hosts": args.num_hosts,
        "--host-id": args.host_id,
    }
    missing = [flag for flag, value in flags.items() if value is None]
    if 0 < len(missing) < len(flags):
        raise ValueError(f"a run on several hosts also needs {' and '.join(missing)}.")
    if not missing and args.host_id >= args.num_hosts:
        raise ValueError(f"--host-id is {args.host_id}. Give one from 0 to {args.num_hosts - 1}.")
    if args.engine == "collapsed" and (args.devices or not missing):
        raise ValueError("only the blocked engine shards documents. Leave out --engine collapsed.")


def choose_devices(args: Namespace) -> Any:
    """The `devices` of `fit`. This must come before JAX computes anything."""
    if isinstance(args.devices, int):
        # It has no effect on a GPU, whose devices are counted below.
        jax.config.update("jax_num_cpu_devices", args.devices)
    if args.coordinator is not None:
        from .. import connect_hosts

        connect_hosts(args.coordinator, args.num_hosts, args.host_id)
    if isinstance(args.devices, int):
        found = jax.local_devices()
        if len(found) < args.devices or (args.coordinator and len(found) != args.devices):
            raise ValueError(
                f"--devices is {args.devices}, but this host has {len(found)} of kind "
                f"{found[0].platform}. Pass --devices all."
            )
        if args.coordinator is None:
            return found[: args.devices]
    return "all" if args.coordinator else args.devices
