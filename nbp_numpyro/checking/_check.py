"""`check`: is the derived sampler right for this model?"""

import inspect
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from typing import Any, Literal

import numpy as np
from scipy import special

from .._caching import caching
from ..corpus import Corpus
from ..gibbs import Sampler
from ..program import Program, Term
from ..zoo import GaussianGroups, Model, resolve_model
from ._calibration import NUM_PROBLEMS, calibrated
from ._geweke import NUM_CHAINS, Geweke
from ._problems import TooVague

FALSE_ALARM_RATE = 0.001
_DOCUMENTS, _TERMS, _TOPICS = 4, 3, 3
_SMALL = 8  # documents or terms
_MAX_ENTRIES = 500
_LEAST_PROBLEMS = 50


@dataclass(frozen=True, repr=False)
class CheckResult:
    """The verdict of `check`, which is true only if it is "passed".

    `z_scores` holds each statistic's drift in standard errors.
    """

    verdict: Literal["passed", "failed", "untestable"]
    message: str
    z_scores: dict[str, float]

    def __bool__(self) -> bool:
        return self.verdict == "passed"

    def __repr__(self) -> str:
        return f"{self.verdict.capitalize()}: {self.message}"


@caching()
def check(
    model: str | Model, *args: Any, engine: str = "auto", seed: int = 0, **kwargs: Any
) -> CheckResult:
    """Test the sampler derived for `model` against the model's own simulations (Geweke, 2004).

    A correct sampler fails one time in a thousand. `numpyro.param` sites keep their initial values.

    Parameters
    ----------
    model
        A function, a name in the zoo, or "path/to/file.py:function".
    *args, **kwargs
        The model's own. A topic model needs none: it gets 4 documents, 3 terms and 3 topics. Pass
        a corpus if the model reads its metadata; up to 8 documents and 8 terms, it keeps its shape.
        For plain counts pass a small data set, of which only the shape matters.
    engine, seed
        As in `fit`.
    calibration
        True, or a number of data sets (200), runs simulation-based calibration instead (Talts and
        others, 2018). Each data set is simulated at the size of yours, and sampled from the
        default start after the default warm-up. That takes minutes, and also finds a sampler that
        is exact but gets stuck. A model with a keyword of this name receives it as before.

    Examples
    --------
    >>> nbp.check("gamma_nb", a0=3, b0=3, e0=3, f0=1)
    >>> nbp.check(model, x, y, calibration=True)
    """
    function = resolve_model(model)
    is_models = "calibration" in inspect.signature(function).parameters
    count = _num_problems(False if is_models else kwargs.pop("calibration", False))
    args, kwargs = small_arguments(function, args, kwargs)
    sampler = Sampler(function, args, kwargs, engine=engine)
    if obstacle := _obstacle(sampler.program, np.inf if count else _MAX_ENTRIES):
        return CheckResult("untestable", obstacle, {})
    run_model = partial(function, *args, **kwargs)
    try:
        if count:
            return _judge_calibration(*calibrated(run_model, sampler, seed, count), count)
        return judge(Geweke(run_model, sampler, seed).z_scores(sampler))
    except TooVague as cause:
        message = (
            f"the priors are too vague to test, since {cause}. The updates do not depend on the "
            "hyperparameters' values, so check with tighter ones, such as Gamma(3, 1) and "
            "Beta(3, 3). In the zoo, try a0=4, b0=4, e0=6, f0=2, and c=6 for a beta process. A "
            "deeper hierarchy needs larger shapes."
        )
    except NotImplementedError:
        message = "a site cannot be simulated, as with an improper prior. Give it a proper one."
    return CheckResult("untestable", message, {})


def _num_problems(calibration: Any) -> int:
    if isinstance(calibration, bool):
        return NUM_PROBLEMS * calibration
    if not isinstance(calibration, Integral) or int(calibration) < _LEAST_PROBLEMS:
        raise ValueError(
            f"calibration is {calibration!r}. Pass True, or {_LEAST_PROBLEMS} or more data sets."
        )
    return int(calibration)


def _judge_calibration(z_scores: dict[str, float], settled: int, count: int) -> CheckResult:
    if settled < count / 2:
        message = (
            f"the chains did not converge on {count - settled} of {count} simulated data sets, as "
            "their verdicts would say. Tighten the priors, or see the advice of nbp.sample."
        )
        return CheckResult("untestable", message, z_scores)
    result = judge(z_scores, settled)
    left_out = f" On {count - settled} more the chains had not converged, as a verdict would say."
    return replace(result, message=result.message + left_out * (settled < count))


def small_arguments(model: Model, args: tuple, kwargs: dict) -> tuple[tuple, dict]:
    """The model's arguments, with a topic model's corpus and truncation cut to a tiny size."""
    parameters = inspect.signature(model).parameters
    first = next(iter(parameters.values()), None)
    if not args and first is not None and first.name in kwargs:
        args, kwargs = (kwargs[first.name],), {k: v for k, v in kwargs.items() if k != first.name}
    needs_corpus = not args and first is not None and first.default is first.empty
    if needs_corpus or (args and isinstance(args[0], Corpus)):
        args = (_small_corpus(args[0] if args else None), *args[1:])
    if (
        len(args) == 1
        and isinstance(args[0], Corpus | GaussianGroups)
        and "num_topics" in parameters
    ):
        kwargs = {"num_topics": _TOPICS, **kwargs}
    return args, kwargs


def _small_corpus(source: Corpus | None) -> Corpus:
    """A corpus that is small already keeps its shape, which the model's own arrays may share."""
    if source is None:
        return Corpus.from_counts(np.arange(_DOCUMENTS)[:, None] % 3 + np.arange(_TERMS) % 2)
    size = source.num_documents if source.num_documents <= _SMALL else _DOCUMENTS
    width = source.num_terms if source.num_terms <= _SMALL else _TERMS
    counts = (np.arange(size)[:, None] % 3 + np.arange(width) % 2) * (np.arange(width) < _TERMS)
    metadata = source._take(np.linspace(0, source.num_documents - 1, size).astype(int)).metadata
    return Corpus.from_counts(counts, source.vocabulary[:width], metadata=metadata)


def _obstacle(program: Program, most_entries: float) -> str:
    for name, term in program.terms.items():
        is_observed = name in program.observed
        is_weighted = term.is_weighted and not (is_observed and _is_only_masked(term))
        if is_weighted or (is_observed and program.observed[name].sites):
            return (
                f"{name} is a factor, is scaled, has a latent mask or observes a latent "
                "value, so the model cannot be simulated."
            )
        if np.prod(term.shape) > most_entries:
            return (
                f"{name} has shape {term.shape}. "
                f"Pass smaller arguments, with at most {_MAX_ENTRIES} entries a site."
            )
    return ""


def _is_only_masked(term: Term) -> bool:
    weights = term.weights
    is_known = weights is not None and not weights.sites and term.label != "Unit"
    return is_known and weights is not None and bool(np.isin(weights.constant, [0, 1]).all())


def judge(z_scores: dict[str, float], num_problems: int = NUM_CHAINS) -> CheckResult:
    """Compare the largest drift with Bonferroni's bound."""
    bound = -special.ndtri(FALSE_ALARM_RATE / 2 / len(z_scores))
    worst = max(z_scores, key=lambda name: np.nan_to_num(abs(z_scores[name]), nan=np.inf))
    found = (
        f"Over {num_problems:,} simulated problems and {len(z_scores)} statistics, the largest "
        f"drift was {abs(z_scores[worst]):.1f} standard errors, in '{worst}'; chance allows "
        f"{bound:.1f}."
    )
    if abs(z_scores[worst]) <= bound:
        return CheckResult("passed", f"the sampler agrees with the model. {found}", z_scores)
    advice = "Try another seed; if it fails again, do not use its draws, and please report it."
    return CheckResult(
        "failed", f"the sampler disagrees with the model. {found} {advice}", z_scores
    )
