"""What every summary is made of."""

import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...runs import Stop, diagnose

MORE_CHAINS = "Fit with num_chains=4: one chain cannot show what another would find."
_WARMUP_STOPS: dict[Any, str] = {
    Stop.MET: "when the chains had settled",
    Stop.ROUNDED: "when the shares had stopped drifting",
    Stop.CAP: "at its cap, with the chains still drifting",
}


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """A run's diagnosis. Print it to read it.

    Attributes
    ----------
    converged : bool
        Whether two or more chains pass every check, so that the answers are usable. If a topic
        model's chains share a start, that vouches only for mixing around one solution:
        `topic_table` tells which topics recur.
    verdict : str
        Whether the chains agree, how many topics are reliable, and why any "auto" length ended.
    advice : tuple of str
        What to do next. It is empty if the run converged and any topics are reliable.
    table : DataFrame
        The mean, sd, r_hat and ess_bulk of each quantity. A topic model lists those that do not
        depend on its labels. Other models list every entry of every site, with its central 90%
        interval from low to high, and ess_tail.
    """

    converged: bool
    verdict: str
    advice: tuple[str, ...]
    table: pd.DataFrame
    _topics: str  # a paragraph between the verdict and the table
    _shown: tuple[int, ...] | None = None  # the rows that are printed, if not all

    @property
    def _printed(self) -> pd.DataFrame:
        return self.table if self._shown is None else self.table.iloc[list(self._shown)]

    def __repr__(self) -> str:
        shown = self._printed
        formats: dict[Any, Any] = dict.fromkeys(("ess_bulk", "ess_tail"), "{:.0f}".format)
        formats["r_hat"] = ("{:.3f}" if "ess_tail" in shown else "{:.2f}").format
        cells = shown.astype(object)
        for column in shown.columns:
            cells[column] = [
                "-" if np.isnan(x) else formats[column](x) if column in formats else _figure(x, sd)
                for x, sd in zip(shown[column], shown["sd"], strict=True)
            ]
        advice = [textwrap.fill(f"- {line}", 88, subsequent_indent="  ") for line in self.advice]
        parts = [textwrap.fill(self.verdict, 88), textwrap.fill(self._topics, 88)]
        parts += [cells.to_string(index_names=False), "\n".join(advice)]
        return "\n\n".join(filter(None, parts))


def _figure(value: float, sd: float) -> str:
    """With three digits, or as many as reach the first of the sd."""
    if 1000 <= abs(value) < 1e12:
        return f"{value:,.0f}"
    needed = np.log10(abs(value) / sd) + 1 if 0 < sd < abs(value) < np.inf else 0
    return f"{value:.{int(np.clip(np.ceil(needed), 3, 7))}g}"


def why_it_stopped(settings: Mapping[str, Any], sampling: Mapping[Any, str]) -> Iterator[str]:
    if stop := settings.get("warmup_stop"):
        yield f"The warm-up ended after {settings['num_warmup']:,} sweeps, {_WARMUP_STOPS[stop]}."
    if (stop := settings.get("sampling_stop")) in sampling:
        yield f"Sampling stopped after {settings['num_samples']:,} sweeps, {sampling[stop]}."


def trend(trace: NDArray) -> str:
    """Which way every chain moves from its first third to its last, by more than its spread."""
    first, _, last = np.array_split(trace, 3, axis=1)
    change, spread = last.mean(1) - first.mean(1), last.std(1)
    early, late = np.array_split(trace, 2, axis=1)
    if not (late.mean() - early.mean()) * change.mean() > change.mean() ** 2 / 3:
        return ""  # It goes up and down.
    return "rising" if (change > spread).all() else "falling" if (change < -spread).all() else ""


def are_apart(trace: NDArray) -> bool:
    """Whether each chain has settled, but in a place of its own."""
    if not diagnose(trace)[0] > 1.1:
        return False
    own = [diagnose(chain[None]) for chain in trace]
    return not any(r_hat >= 1.05 or size <= 50 for r_hat, size in own)
