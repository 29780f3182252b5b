"""The topics' prevalence in periods to come, from the model run on documents of those periods."""

from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...corpus import Corpus
from ...runs import Call, check_integer
from ...zoo import Periods
from ..align._means import by_topic
from ..align._topics import Alignment, spaced
from ._priors import shares_of, typical_rows
from ._rerun import CannotRerun, Rerun

_STAND_INS = 50  # documents a period, over which other covariates are averaged
_PROBES = 4  # draws at which the fitted documents' prior is compared


def forecast(
    alignment: Alignment, call: Call, periods: Any, level: float, seed: int
) -> pd.DataFrame:
    corpus, column = alignment.record.corpus, call.keywords.get("time")
    if not isinstance(column, str) or column not in corpus.metadata:
        raise ValueError(
            "This fit's model has no keyword time that names a column, so it has no periods. Fit "
            "dynamic_nb, as in nbp.fit(corpus, 'dynamic_nb', time='year')."
        )
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ValueError(f"level is {level!r}. Pass a probability between 0 and 1, such as 0.9.")
    check_integer("seed", seed, least=0)
    times = _times(corpus, column, call.keywords.get("period"), periods)
    try:
        shares = _shares(alignment, call, column, times, seed)
    except CannotRerun as error:
        raise ValueError(f"There is no forecast, because {error}.") from error
    low, high = np.quantile(shares, [(1 - level) / 2, (1 + level) / 2], axis=0)
    figures = {"estimate": shares.mean(0), "low": low, "high": high}
    topics, places = np.indices((alignment.num_topics, len(times))).reshape(2, -1)
    table = pd.DataFrame({"topic": topics} | {name: x.T.ravel() for name, x in figures.items()})
    table.insert(1, f"{column}_" if column in table else column, times.iloc[places].array)
    return table


def _times(corpus: Corpus, column: str, period: Any, periods: Any) -> pd.Series:
    if not isinstance(periods, Integral):
        if np.ndim(periods) != 1 or not len(periods):
            raise ValueError(f"periods is {periods!r}. Pass a count, or a list of {column!r}.")
        return pd.Series(list(periods))
    check_integer("periods", periods)
    times = pd.Series(Periods.of(corpus.metadata, column, period).following(int(periods)))
    kind = corpus.metadata[column].dtype.kind
    if kind == "m":
        return pd.to_timedelta(times, "D")
    is_whole = kind in "iu" and times.dtype.kind == "f" and (times % 1 == 0).all()
    return times.astype(int) if is_whole else times


def _shares(alignment: Alignment, call: Call, column: str, times: pd.Series, seed: int) -> NDArray:
    """(draw, period, topic)."""
    corpus, typical, rerun = (
        alignment.record.corpus,
        typical_rows(alignment),
        Rerun(alignment, call),
    )
    stand_ins = typical[spaced(len(typical), _STAND_INS)]
    both = corpus._take(np.r_[: corpus.num_documents, np.tile(stand_ins, len(times))])
    joined = pd.concat([corpus.metadata[column], times.repeat(len(stand_ins))], ignore_index=True)
    program = rerun.read(replace(both, _metadata=both.metadata.assign(**{column: joined})))
    before, after = (rerun.prior(each, typical, _PROBES) for each in (rerun.program, program))
    if not np.allclose(before, after, rtol=1e-2, atol=0):
        raise CannotRerun("with other periods the model gives the fitted documents another prior")
    found = []
    for prior, slots in rerun.futures(program, slice(corpus.num_documents, None), seed):
        shares = shares_of(by_topic(prior.dispersion * prior.scale, slots))
        found.append(shares.reshape(len(times), len(stand_ins), -1).mean(1))
    return np.array(found)
