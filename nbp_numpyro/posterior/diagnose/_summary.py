"""Which topics can be used, and whether the chains agree, in plain words."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._threads import ignoring
from ...corpus import plural
from ...runs import PRECISE, SMALL_SITE, Record, Stop, diagnose
from ..align._topics import Alignment
from ._chains import MIN_AGREEMENT, Chains
from ._reliability import DOUBTS, NOISE, Reliability
from ._verdict import Summary, why_it_stopped

_SAMPLING_STOPS: dict[Any, str] = {
    Stop.MET: f"when the large topics' shares had {PRECISE} effective draws within the chains",
    Stop.ROUNDED: "when the shares' Monte Carlo errors were too small to show",
    Stop.CAP: "at its cap, before the large topics' shares were precise: they may be further off "
    "than their intervals say",
}


def traces(record: Record) -> dict[str, NDArray]:
    """(chain, draw) of the label-free statistics and the scalar sites."""
    scalars = {
        name: draws.reshape(draws.shape[:2])
        for name, draws in record.sites.items()
        if draws[0, 0].size == 1 and record.is_label_free(name)
    }
    order = ("token_log_likelihood", "active_topics", "total_dispersion")
    return {name: record.stats[name] for name in order} | scalars


def _quantities(record: Record) -> dict[str, NDArray]:
    found = traces(record)
    for name, kept in record.kept_sites.items():
        if name in found or not record.is_label_free(name):
            continue
        if kept[0, 0].size > SMALL_SITE:
            found[f"{name} (mean)"] = record.mean_trace(name)
        else:
            flat = record.sites[name].reshape(record.num_chains, record.num_draws, -1)
            found |= {f"{name}[{i}]": flat[..., i] for i in range(flat.shape[-1])}
    return {name: trace.astype(float) for name, trace in found.items()}


def summarise(
    alignment: Alignment, judged: Reliability, settings: Mapping[str, Any], formula: str | None
) -> Summary:
    quantities = _quantities(alignment.record)
    table = pd.DataFrame(
        [(trace.mean(), trace.std(), *diagnose(trace)) for trace in quantities.values()],
        pd.Index(quantities, name="quantity"),
        ["mean", "sd", "r_hat", "ess_bulk"],
    )
    means = (f"{name} (mean)" for name in alignment.record.kept_sites)
    gauges, found = frozenset({*alignment.record.stats, *means}), _effects(alignment, formula)
    mixing, advice = Chains(alignment, judged, settings, quantities, table, gauges, found).verdict()
    opening = _usable(alignment, judged) + " The fit is usable." * bool(
        not advice and judged.reliable.any()
    )
    verdict = " ".join([opening, mixing, *why_it_stopped(settings, _SAMPLING_STOPS)])
    about = _about_topics(alignment, judged)
    return Summary(not advice, verdict, (*advice, *_for_topics(alignment, judged)), table, about)


def _effects(alignment: Alignment, formula: str | None) -> pd.DataFrame | None:
    """Those of the model's own formula, if it gives any. `Fit.effects` says why it does not."""
    if formula is None:
        return None
    from ..effects._estimates import effects

    with suppress(ValueError), ignoring():
        return effects(alignment, formula, 0.9)
    return None


def _usable(alignment: Alignment, judged: Reliability) -> str:
    count, share = judged.reliable.sum(), alignment.shares.mean((0, 1))[judged.reliable].sum()
    return (
        f"{count:,} of {plural(alignment.num_topics, 'topic')}, with {share:.0%} of the tokens, "
        f"{'is' if count == 1 else 'are'} reliable."
    )


def _about_topics(alignment: Alignment, judged: Reliability) -> str:
    record, shares = alignment.record, alignment.shares.mean((0, 1))
    text = "A reliable topic is more than noise, and independent searches find it."
    counts = {doubt: np.count_nonzero(judged.doubts == doubt) for doubt in DOUBTS}
    if doubts := [f"{doubt} ({count:,})" for doubt, count in counts.items() if count]:
        text += f" The doubts about the others: {', '.join(doubts)}."
    if judged.shared_start and record.num_chains > 1:
        text += (
            " The chains share a start, so R-hat and the errors vouch only for mixing around it."
        )
    active = record.stats["active_topics"].mean()
    text += f" A typical draw uses {active:,.0f} of the {record.num_topics:,} topics allowed."
    if (rest := 1 - shares.sum()) >= 0.005:
        text += f" Small or short-lived topics that are not listed hold {rest:.0%} of the tokens."
    return text


def _for_topics(alignment: Alignment, judged: Reliability) -> list[str]:
    """What would make more topics reliable, unless nearly all tokens are in such topics."""
    if alignment.shares.mean((0, 1))[~judged.reliable].sum() <= 1 - MIN_AGREEMENT:
        return []
    if (judged.doubts == NOISE).all():
        return [
            "No topic shows in documents that had no part in finding it. Do not interpret these "
            "topics. Try fewer, or more documents; the corpus may have none."
        ]
    return [
        "The documents can be divided in other ways than this. Try other numbers of topics, "
        "usually fewer: nbp.compare_topic_counts (nbp compare-topic-counts) shows how many are "
        "reliable with each. Or choose among the ways with seed_words.",
        *["Fit with start='auto', which gives every seed the same topics."] * judged.could_search,
    ]
