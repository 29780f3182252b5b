"""Refusing a run that cannot fit in memory, before it starts."""

import inspect
import os
from numbers import Integral
from pathlib import Path

import psutil

from ..zoo import parse_formula
from ._job import Job
from ._run import Run, nbytes

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# While tokens or entries are listed and sorted, before any sweep.
_LAYOUT_BYTES_PER_TOKEN = 44
# For each weight, and a little less than the compiler finds later.
_FORMULA_BYTES, _FORMULA_BYTES_A_CHAIN = 32, 8


def available_bytes() -> int:
    """The memory that this process can still take, within any container or `ulimit` cap."""
    process = psutil.Process()
    used, room = process.memory_info(), [psutil.virtual_memory().available]
    for path in map(Path, _CGROUP_LIMITS):
        if path.is_file() and (limit := path.read_text().strip()).isdigit():
            room.append(int(limit) - used.rss)
    if hasattr(psutil, "RLIMIT_AS") and (cap := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        room.append(cap - used.vms)
    return min(room)


def _require(needs: dict[str, int], available: int, where: str) -> None:
    """`needs` maps each remedy to the bytes that it would reduce."""
    if sum(needs.values()) > available and os.environ.get("NBP_MEMORY_CHECK") != "off":
        remedy = max(needs, key=needs.__getitem__)
        raise MemoryError(
            f"This run needs about {sum(needs.values()) / 1e9:.2f} GB, and {where} has "
            f"{available / 1e9:.2f} GB free. "
            f"The largest part is {needs[remedy] / 1e9:.2f} GB {remedy}. "
            "To try anyway, set the environment variable NBP_MEMORY_CHECK=off."
        )


def require_memory(needed: int, remedy: str) -> None:
    _require({remedy: needed}, available_bytes(), "this machine")


def check_tokens(num_listed: int) -> None:
    needed = num_listed * _LAYOUT_BYTES_PER_TOKEN
    require_memory(needed, "for the tokens: fit fewer documents or terms")


def check_formula(job: Job) -> None:
    """A formula gives each document and group a weight for each topic. They are slow to trace."""
    keywords, corpus = job.call.keywords, job.corpus
    formula = keywords.get("prevalence")
    if corpus is None or not isinstance(formula, str) or not job.call.settings()["in_zoo"]:
        return
    usual = inspect.signature(job.model).parameters["num_topics"].default
    if isinstance(num_topics := keywords.get("num_topics", usual), Integral):
        frame, groups = corpus.metadata, parse_formula(formula).groups
        rows = corpus.num_documents + sum(frame[name].nunique() for name in groups if name in frame)
        each = _FORMULA_BYTES + job.schedule.num_chains * _FORMULA_BYTES_A_CHAIN
        remedy = "for the formula: lower num_topics, or merge the groups of any (1 | column)"
        require_memory(int(rows) * int(num_topics) * each, remedy)


def check_run(run: Run) -> None:
    """Compare the compiler's account of a sweep, plus the draws, with what is free."""
    analysis, (draws, kept) = run.compiled.memory_analysis(), run.stored_bytes()
    sweep = analysis.temp_size_in_bytes + analysis.output_size_in_bytes
    states = run.schedule.num_chains * nbytes(run.state_shape)
    topics = "num_topics or " if run.sampler.program.factorisations else ""
    working = f"for the sweeps: lower {topics}num_chains"
    needs = {
        "for the draws: raise thinning, or lower num_samples or num_chains": draws,
        "for the draws that are kept whole: lower max_kept or num_chains": kept,
    }
    device, *others = run.placement.devices
    if device.platform == "cpu":
        needs[working] = sweep * run.num_workers * (1 + len(others)) + states
    elif stats := device.memory_stats():
        _require(
            {working: sweep + states}, stats["bytes_limit"] - stats["bytes_in_use"], str(device)
        )
    _require(needs, available_bytes(), "this machine")
