"""Setting JAX up for a command: its devices and its hosts."""

from argparse import Namespace
from typing import Any

import jax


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
