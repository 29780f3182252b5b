"""The command `nbp`. JAX is imported only once a command needs it."""

import os
import sys
import warnings
from collections.abc import Callable, Sequence
from functools import cache
from importlib import import_module

from ._console import describe_error, note, prepare_output, show_warning
from ._parser import build_parser

__all__ = ["main"]


def _each_once() -> Callable[..., None]:
    """A model is run several times, and warns in each."""
    show = cache(show_warning)
    return lambda message, *_, **__: show(str(message))


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command on `argv`, by default the process's arguments, and return its exit status."""
    parser = build_parser()
    try:
        args = parser.parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    if args.command is None:
        parser.print_help()
        return 0
    prepare_output()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _each_once()
            home = import_module(args.home, __name__)
            status = getattr(home, args.command.replace("-", "_"))(args)
        sys.stdout.flush()
    except KeyboardInterrupt as stop:
        note(f"\nnbp: interrupted. {stop}".rstrip())
        return 130
    except BrokenPipeError:
        # The reader, such as `head`, has left. Python would complain again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        if args.traceback:
            raise
        note(f"nbp: error: {describe_error(error)}")
        return 1
    return status or 0
