"""Checkpoints: saved fits that a run rewrites as it goes, and resumes from."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..engines import Placement
from ._job import Job
from ._resume import Saver
from ._schedule import Schedule
from ._storage import Saved, read_saved, write_saved


class Checkpoint:
    """A saved fit that a run rewrites as it goes.

    Several hosts each write their own, and cannot do so at one instant. Each therefore keeps its
    previous file too, and a resumed run takes the newest sweep that all of them hold.
    """

    def __init__(self, path: Path, placement: Placement) -> None:
        self.placement, self.paths = placement, [path]
        if placement.num_hosts > 1:
            own = f"{path.name}.host{placement.host}of{placement.num_hosts}"
            self.paths = [path.with_name(f"{own}.{slot}") for slot in "ab"]
        self._found = {path: read_saved(path) for path in self.paths if path.exists()}

    def resuming(self, job: Job) -> Job:
        """`job`, with its defaults as they were when the checkpoint was begun."""
        return job.resuming(next(iter(self._found.values()))) if self._found else job

    def write(self, saved: Saved) -> None:
        write_saved(saved, self.paths[0], overwrite=True)
        self.paths.reverse()

    def read(self, job: Job, saver: Saver) -> Saved | None:
        """The run so far, if there is one. It is given only once, so that it is not held twice."""
        found, self._found = self._found, {}
        for path, saved in found.items():
            _require_same_run(path, saved, job, saver.settings, saver.other_data(saved))
        sweeps = {int(saved.chains["i"][0]): path for path, saved in found.items()}
        common = self.placement.agree(max(sweeps, default=-1))
        if not self.placement.agree(common in sweeps or max(sweeps, default=0) == 0):
            raise ValueError(
                f"The hosts' checkpoints beside {self.paths[0]} have no sweep in common. "
                "Restore the missing files, or choose another checkpoint path."
            )
        if common not in sweeps:
            return None
        self.paths.sort(key=lambda path: path == sweeps[common])
        return found[sweeps[common]]


def _require_same_run(
    path: Path, saved: Saved, job: Job, settings: Mapping[str, Any], other_data: list[str]
) -> None:
    begun = Schedule.of(saved.settings)
    found, schedule = saved.settings | begun.settings(), job.schedule.following(begun)
    wanted = json.loads(json.dumps({**settings, **schedule.settings()}))
    if schedule.sampling_stop is None and schedule.num_samples >= begun.num_samples:
        del wanted["num_samples"], wanted["sampling_stop"]
    arguments = {"warmup_stop": "num_warmup", "sampling_stop": "num_samples"}
    names = [arguments.get(name, name) for name in wanted if found.get(name) != wanted[name]]
    names = [name for name in names if name not in ("keywords", "unsaved")]
    differing = dict.fromkeys([*names, *_other_keywords(found, wanted), *other_data])
    if differing:
        raise ValueError(
            f"The checkpoint {path} is of a run with another {', '.join(differing)}. "
            "Pass the same again to resume it, or choose another checkpoint path."
        )


def _other_keywords(*settings: Mapping[str, Any]) -> list[str]:
    first, second = ({**s["keywords"], **dict.fromkeys(s["unsaved"], ...)} for s in settings)
    return [name for name in first | second if first.get(name, ()) != second.get(name, ())]
