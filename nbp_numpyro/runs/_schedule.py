"""The lengths of a run."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from enum import StrEnum
from typing import Any, Literal

from ._arguments import check_integer

Length = int | Literal["auto"]

_FIRST_SWEEPS, _FIRST_DRAWS = 100, 20  # of an automatic length
_STEP = 50  # sweeps
_MOST_WARMUP = 2000
_MOST_SAMPLES, _MOST_THINNED_DRAWS = 3000, 300


class Stop(StrEnum):
    """Why an automatic length is what it is."""

    OPEN = "open"  # It may yet grow.
    MET = "met"
    ROUNDED = "rounded"  # What is left of the error does not show in the digits.
    CAP = "cap"
    EXTENDED = "extended"


@dataclass(frozen=True)
class Schedule:
    """How many chains run, for how long, and from which seed."""

    num_warmup: int
    num_samples: int
    num_chains: int
    thinning: int
    max_kept: int
    seed: int = 0
    # A `Stop`, or None where the user gave the length.
    warmup_stop: str | None = None
    sampling_stop: str | None = None
    cap: int | None = None  # on automatic sampling, in sweeps, if not that of topic models

    def __post_init__(self) -> None:
        for name in _NUMBERS:
            least = 0 if name in ("num_warmup", "seed") else 1
            check_integer(name, getattr(self, name), least, 2**31 - 1)
        if self.num_draws == 0:
            raise ValueError("thinning exceeds num_samples, which leaves no draw. Lower thinning.")

    @classmethod
    def asked(cls, num_warmup: Length, num_samples: Length, *others: int) -> "Schedule":
        """From the arguments of `fit`. An automatic length begins at its least."""
        lengths: list[Any] = [num_warmup, num_samples]
        stops: list[Any] = [None, None]
        for place, length in enumerate(lengths):
            if isinstance(length, str):
                if length != "auto":
                    raise ValueError(f"{_NUMBERS[place]} is {length!r}. Pass an integer or 'auto'.")
                lengths[place], stops[place] = _FIRST_SWEEPS, Stop.OPEN
        if stops[1]:
            check_integer("thinning", thinning := others[1])
            lengths[1] = max(-(-_FIRST_SWEEPS // thinning), _FIRST_DRAWS) * thinning
        return cls(*lengths, *others, *stops)

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "Schedule":
        return cls(
            **{each.name: settings[each.name] for each in fields(cls) if each.name in settings}
        )

    def settings(self) -> dict[str, Any]:
        """As JSON."""
        stops = {name: getattr(self, name) for name in ("warmup_stop", "sampling_stop")}
        numbers = {name: int(getattr(self, name)) for name in _NUMBERS}
        return numbers | {name: stop and str(stop) for name, stop in stops.items()}

    def following(self, begun: "Schedule") -> "Schedule":
        """This schedule, with the automatic lengths that an earlier part of the run has reached."""
        if self.warmup_stop and begun.warmup_stop:
            self = replace(self, num_warmup=begun.num_warmup, warmup_stop=begun.warmup_stop)
        if (
            self.sampling_stop == Stop.OPEN
            and begun.sampling_stop
            and self.thinning == begun.thinning
        ):
            self = replace(self, num_samples=begun.num_samples, sampling_stop=begun.sampling_stop)
        return self

    def after_warmup(self, stop: Stop) -> "Schedule":
        """At the end of an open warm-up: closed, or longer if `stop` leaves it open."""
        length, stop = _next(self.num_warmup, _MOST_WARMUP, stop)
        return replace(self, num_warmup=length, warmup_stop=stop)

    def after_sampling(self, stop: Stop) -> "Schedule":
        """Likewise."""
        length, stop = _next(self.num_samples, self.most_draws * self.thinning, stop)
        return replace(self, num_samples=length, sampling_stop=stop)

    @property
    def is_open(self) -> bool:
        return Stop.OPEN in (self.warmup_stop, self.sampling_stop)

    @property
    def num_sweeps(self) -> int:
        return self.num_warmup + self.num_draws * self.thinning

    @property
    def num_draws(self) -> int:
        return self.num_samples // self.thinning

    @property
    def most_draws(self) -> int:
        """That the run can come to have."""
        if self.sampling_stop != Stop.OPEN:
            return self.num_draws
        return max((self.cap or _MOST_SAMPLES) // self.thinning, _MOST_THINNED_DRAWS)

    def draws_after(self, sweeps: int) -> int:
        return max(sweeps - self.num_warmup, 0) // self.thinning

    def sweeps_for(self, draw: int) -> int:
        """The sweeps done when the draw numbered `draw` is taken."""
        return self.num_warmup + (draw + 1) * self.thinning


_NUMBERS = [each.name for each in fields(Schedule) if each.type is int]


def _next(length: int, most: int, stop: Stop) -> tuple[int, Stop]:
    """Each look is half as late again, since many looks would find a lucky one."""
    if stop != Stop.OPEN:
        return length, stop
    if length >= most:
        return length, Stop.CAP
    return min(length + _STEP * -(-length // (2 * _STEP)), most), stop
