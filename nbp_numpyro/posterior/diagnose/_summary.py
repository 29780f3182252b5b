"""Which topics can be used, and whether the chains agree, in plain words."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...corpus import plural
from ...runs import PRECISE, Record, Stop, diagnose
from ..align._topics import Alignment
from ._reliability import DOUBTS, NOISE, Reliability
from ._verdict import MORE_CHAINS, Summary, trend, why_it_stopped

MAX_R_HAT, MIN_ESS = 1.05, 100
# Topics of a token or two come and go slowly, and move this count but no answer.
_LOOSER = {"active_topics": (1.1, 50)}
MIN_AGREEMENT = 0.9  # the share of tokens in topics that every chain finds
_MAX_ROWS = 8  # for one site; a larger one is summarised by its mean
_SAMPLING_STOPS: dict[Any, str] = {
    Stop.MET: f"when the large topics' shares had {PRECISE} effective draws within the chains",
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
    for name, draws in record.sites.items():
        if name in found or not record.is_label_free(name):
            continue
        flat = draws.reshape(*draws.shape[:2], -1)
        if flat.shape[-1] > _MAX_ROWS:
            found[f"{name} (mean)"] = flat.mean(-1, dtype=float)
        else:
            found |= {f"{name}[{i}]": flat[..., i] for i in range(flat.shape[-1])}
    return {name: trace.astype(float) for name, trace in found.items()}


def summarise(alignment: Alignment, judged: Reliability, settings: Mapping[str, Any]) -> Summary:
    quantities = _quantities(alignment.record)
    table = pd.DataFrame(
        [(trace.mean(), trace.std(), *diagnose(trace)) for trace in quantities.values()],
        pd.Index(quantities, name="quantity"),
        ["mean", "sd", "r_hat", "ess_bulk"],
    )
    mixing, advice = _judge(alignment, table, quantities["token_log_likelihood"], judged)
    verdict = " ".join(
        [_usable(alignment, judged), mixing, *why_it_stopped(settings, _SAMPLING_STOPS)]
    )
    about = _about_topics(alignment, judged)
    return Summary(not advice, verdict, (*advice, *_for_topics(alignment, judged)), table, about)


def _agreement(alignment: Alignment) -> float:
    """The share of tokens in topics that every chain has in most of its draws."""
    return alignment.shares.mean((0, 1))[alignment.presence.min(0) >= 0.5].sum()


def _judge(
    alignment: Alignment, table: pd.DataFrame, log_likelihood: NDArray, judged: Reliability
) -> tuple[str, tuple[str, ...]]:
    """The verdict on the chains, and the advice if they have not converged."""
    record = alignment.record
    if broken := list(table.index[~np.isfinite(table["mean"])]):
        return f"Some draws of {broken[0]} are not finite, so the fit cannot be trusted.", (
            "Test the model with nbp.check, and give that quantity a less vague prior.",
        )
    if record.num_draws * record.num_chains < MIN_ESS or record.num_draws < 8:
        draws = plural(record.num_draws, "draw")
        return f"With {draws} a chain, it is too early to tell whether the fit has converged.", (
            "Fit again with the defaults, num_warmup=1000 and num_samples=1500.",
            *[MORE_CHAINS] * (record.num_chains == 1),
        )
    return _judge_mixing(alignment, table, log_likelihood, judged)


def _judge_mixing(
    alignment: Alignment, table: pd.DataFrame, log_likelihood: NDArray, judged: Reliability
) -> tuple[str, tuple[str, ...]]:
    num_chains = alignment.record.num_chains
    faults, advice = _high_r_hat(table) or _low_ess(table), []
    if drift := trend(log_likelihood):
        advice.append(
            f"The log-likelihood was still {drift} after warm-up. Fit again with a larger "
            "num_warmup; three times as large is a fair next try."
        )
    if faults:
        advice.append("Run longer: fit.extend(num_samples) carries the same chains on.")
    if (agreement := _agreement(alignment)) < MIN_AGREEMENT and num_chains > 1:
        shown = min(agreement, MIN_AGREEMENT - 0.01)  # never rounded up to the limit
        faults.append(f"only {shown:.0%} of the tokens are in topics that every chain finds")
        advice.append("Interpret only the topics that fit.topic_table() calls reliable.")
    if num_chains == 1:
        state = f"has not settled, since {faults[0]}" if faults else "looks settled"
        verdict = f"The one chain {state}; convergence cannot be confirmed without a second."
        return verdict, (MORE_CHAINS, *(advice if faults else ()))
    if judged.shared_start and agreement >= MIN_AGREEMENT:
        if not faults:
            return f"The {num_chains} chains mix well around the solution they started from.", ()
        opening = "keep the topics they started from, but are too short for exact intervals"
        return f"The {num_chains} chains {opening}: {faults[0]}.", tuple(advice)
    if not faults:
        return f"The {num_chains} chains agree, on the overall quantities and on the topics.", ()
    advice.append(
        "Topic models mix slowly: chains that settle on different topics stay there however long "
        "they run. Predictions pool the chains and gain from that, but intervals are only a rough "
        "guide."
    )
    agree = not _high_r_hat(table) and agreement >= MIN_AGREEMENT
    opening = "agree so far, but are too short" if agree else "do not agree"
    return f"The {num_chains} chains {opening}: {', and '.join(faults)}.", tuple(advice)


def _limits(quantity: str) -> tuple[float, int]:
    return _LOOSER.get(quantity, (MAX_R_HAT, MIN_ESS))


def _high_r_hat(table: pd.DataFrame) -> list[str]:
    """The worst fault, if any. Figures are judged as they are printed."""
    return [
        f"R-hat is {r_hat:.2f} for {name} (at most {_limits(name)[0]} is good)"
        for name, r_hat in table["r_hat"].round(2).sort_values(ascending=False).items()
        if r_hat > _limits(name)[0]
    ][:1]


def _low_ess(table: pd.DataFrame) -> list[str]:
    return [
        f"{name} has {ess:.0f} effective draws ({_limits(name)[1]} are needed)"
        for name, ess in table["ess_bulk"].round().sort_values().items()
        if ess < _limits(name)[1]
    ][:1]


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
        text += " The chains share a start, so R-hat vouches only for mixing around it."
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
