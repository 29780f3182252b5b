"""Running Python in a fresh process, for what a process can set only once."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]


def start(code, *args, **environment):
    """A variable given as None is unset."""
    merged = {**os.environ, "PYTHONPATH": str(ROOT), **environment}
    return subprocess.Popen(
        [sys.executable, "-c", code, *map(str, args)],
        env={name: value for name, value in merged.items() if value is not None},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(process, seconds=600):
    try:
        return (*process.communicate(timeout=seconds), process.returncode)
    finally:
        process.kill()


def output(process):
    out, errors, status = finish(process)
    assert status == 0, errors[-4000:]
    return out
