"""Whether a topic model's chains can be used. Three faults each have their own remedy.

Chains that still drift need more warm-up, and chains that mix slowly more draws. Chains in
different modes gain from neither.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...corpus import plural
from ...runs import WITH_LABELS, share_drift, share_error
from ...warmup import MOST_TOPICS
from ..align._topics import Alignment
from ._reliability import Reliability
from ._verdict import MORE_CHAINS, are_apart, trend

MAX_R_HAT, MIN_ESS = WITH_LABELS
# Topics of a token or two come and go slowly, and move this count but no answer.
_LOOSER = {"active_topics": (1.1, 50)}
MIN_AGREEMENT = 0.9  # the share of tokens in topics that every chain finds
_EFFECT_ERROR = 0.25  # of an interval's half-width, in nine effects of ten
_FAR_R_HAT, _FAR_ERROR = 1.5, 6.0  # beyond which chains are not merely slow
_LONGEST_EXTENSION = 10  # times the draws


class Shortfall(NamedTuple):
    cause: str
    times: float  # by which the draws would have to grow


@dataclass(frozen=True, eq=False)
class Chains:
    """`traces` are the (chain, draw) quantities of `table`, and `gauges` those that are no site."""

    alignment: Alignment
    judged: Reliability
    settings: Mapping[str, Any]
    traces: Mapping[str, NDArray]
    table: pd.DataFrame
    gauges: frozenset[str]
    effects: pd.DataFrame | None

    def verdict(self) -> tuple[str, tuple[str, ...]]:
        """And the advice, unless the chains can be used."""
        record, table = self.alignment.record, self.table
        if broken := list(table.index[~np.isfinite(table["mean"])]):
            return f"Some draws of {broken[0]} are not finite, so the fit cannot be trusted.", (
                "Test the model with nbp.check, and give that quantity a less vague prior.",
            )
        if record.num_draws * record.num_chains < MIN_ESS or record.num_draws < 8:
            draws = plural(record.num_draws, "draw")
            return (
                f"With {draws} a chain, it is too early to tell whether the fit has converged.",
                (
                    "Fit again with num_warmup='auto' and num_samples='auto'.",
                    *[MORE_CHAINS] * (record.num_chains == 1),
                ),
            )
        return self._of_one() if record.num_chains == 1 else self._of_several()

    def _of_one(self) -> tuple[str, tuple[str, ...]]:
        faults = _shortfalls(self.table)
        state = f"has not settled, since {faults[0].cause}" if faults else "looks settled"
        verdict = f"The one chain {state}; convergence cannot be confirmed without a second."
        if not faults:
            return verdict, (MORE_CHAINS,)
        return verdict, (MORE_CHAINS, self._more_warmup() if self._drift else self._longer(faults))

    def _of_several(self) -> tuple[str, tuple[str, ...]]:
        subject, faults = f"The {self.alignment.record.num_chains} chains", self._faults
        if not faults and self._agreement >= MIN_AGREEMENT:
            return f"{subject} {self._praise()}", ()
        causes = [fault.cause for fault in faults[:1]]
        if self._agreement < MIN_AGREEMENT:
            shown = min(self._agreement, MIN_AGREEMENT - 0.01)  # never rounded up to the limit
            causes.append(f"only {shown:.0%} of the tokens are in topics that every chain finds")
        cause = ", and ".join(causes)
        if self._drift and faults:
            return f"{subject} are still drifting, and do not agree: {cause}.", (
                self._more_warmup(),
            )
        if self._agreement < MIN_AGREEMENT or self._are_apart:
            return f"{subject} are in different modes, and do not agree: {cause}.", self._one_mode()
        return f"{subject} mix slowly, and are too short: {cause}.", (self._longer(faults),)

    def _praise(self) -> str:
        if not self.judged.shared_start:
            return "agree, on the overall quantities and on the topics."
        if not (slow := _shortfalls(self.table)):
            return "mix well around the solution they started from."
        what = "shares" if self.effects is None else "shares and the effects"
        return (
            f"keep the solution they started from, and the Monte Carlo errors of the {what} are "
            f"small. {slow[0].cause}, which matters only if you report that quantity."
        )

    @cached_property
    def _agreement(self) -> float:
        """The share of tokens in topics that every chain has in most of its draws."""
        return self.alignment.shares.mean((0, 1))[self.alignment.presence.min(0) >= 0.5].sum()

    @cached_property
    def _faults(self) -> list[Shortfall]:
        """Around one solution, a slow gauge is no fault while the answers are precise."""
        table, faults = self.table, list[Shortfall]()
        if self.judged.shared_start and not (self._drift or self._are_apart):
            table = table[~table.index.isin(self.gauges)]
        if (error := share_error(self.judged.shares)) > 1:
            cause = f"the shares' Monte Carlo errors are {max(error, 1.1):.1f} times too large"
            faults.append(Shortfall(cause, error**2))
        if self.effects is not None:
            rows = self.effects.dropna(subset=["low", "mcse"]).query("high > low")
            ratios = 2 * rows["mcse"] / (rows["high"] - rows["low"])
            if (error := ratios.quantile(0.9) / _EFFECT_ERROR) > 1:
                cause = f"the effects' Monte Carlo errors are {max(error, 1.1):.1f} times too large"
                faults.append(Shortfall(cause, error**2))
        return [*_shortfalls(table), *faults]

    @cached_property
    def _drift(self) -> str:
        if way := trend(self.traces["token_log_likelihood"]):
            return f"The log-likelihood was still {way}"
        return "The shares were still moving one way" * (share_drift(self.judged.shares) > 1)

    @cached_property
    def _are_apart(self) -> bool:
        is_far = (self.table["r_hat"] > _FAR_R_HAT).any()
        if is_far and share_error(self.judged.shares) > _FAR_ERROR:
            return True
        return any(map(are_apart, self.traces.values()))

    @property
    def _lengths(self) -> tuple[int, int]:
        draws = self.alignment.record.num_draws
        return self.settings.get("num_warmup", 0), self.settings.get("num_samples", draws)

    def _wait(self, sweeps: float) -> str:
        return f"about {sweeps / sum(self._lengths):.2g} times as long as this run's sweeps"

    def _more_warmup(self) -> str:
        (warmup, samples), opening = self._lengths, f"{self._drift} after the warm-up."
        longer = max(3 * warmup, warmup + 2 * samples)
        fixed = f"num_warmup={longer}, which takes {self._wait(longer + samples)}"
        if self.settings.get("warmup_stop"):
            return f"{opening} Fit again with {fixed}."
        return f"{opening} Fit again with num_warmup='auto', which waits for that, or {fixed}."

    def _longer(self, faults: list[Shortfall]) -> str:
        times = np.clip(1.5 * max(fault.times for fault in faults) - 1, 1, _LONGEST_EXTENSION)
        sweeps = math.ceil(times * self._lengths[1] / 100) * 100
        return (
            f"Run longer: fit.extend({sweeps}) carries the same chains on, and takes "
            f"{self._wait(sweeps)}."
        )

    def _one_mode(self) -> tuple[str, ...]:
        record, opening = self.alignment.record, "More sweeps will not bring the chains together."
        if self.judged.could_search:
            change = "start='auto', which gives them one solution"
        elif not self.judged.shared_start and record.num_topics > MOST_TOPICS:
            change = f"num_topics={MOST_TOPICS // 2} or so, which gives them one solution"
        else:
            fewer = max(min(int(self.judged.reliable.sum()), self.alignment.num_topics - 1), 2)
            change = f"num_topics={fewer} and fixed_num_topics=True, or with seed_words"
        return (
            f"{opening} Fit again with {change}; that takes no longer than this run.",
            "Or interpret only the topics that fit.topic_table() calls reliable. Predictions pool "
            "the chains and gain from their differences, but intervals are only a rough guide.",
        )


def _shortfalls(table: pd.DataFrame) -> list[Shortfall]:
    """High R-hats and then low effective sizes, the worst first, judged as they are printed."""
    found, sizes = [], table["ess_bulk"].round().fillna(np.inf)
    limits = {name: _LOOSER.get(name, (MAX_R_HAT, MIN_ESS)) for name in table.index}
    for name, r_hat in table["r_hat"].round(2).sort_values(ascending=False).items():
        if r_hat > limits[name][0]:
            cause = f"R-hat is {r_hat:.2f} for {name} (at most {limits[name][0]} is good)"
            found.append(Shortfall(cause, limits[name][1] / max(sizes[name], 1)))
    for name, size in sizes.sort_values().items():
        if size < limits[name][1]:
            cause = f"{name} has {size:.0f} effective draws ({limits[name][1]} are needed)"
            found.append(Shortfall(cause, limits[name][1] / max(size, 1)))
    return found
