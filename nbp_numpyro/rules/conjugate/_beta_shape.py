"""The rule for a gamma site that scales one shape of a beta, whose other shape is whole."""

from collections.abc import Iterator
from contextlib import suppress
from functools import reduce
from typing import Any

import jax.numpy as jnp
import numpy as np

from ...distributions import Stream
from ...program import Dense
from .._draft import Draft
from .._evidence import Evidence, dispersion_evidence, log_prior
from .._update import Conjugate, Context, Moved, Step, Update
from .._uses import NoRule, Use, uses_of
from ._hierarchy import draw_gamma

_MOST = 2**20


def _whole_shape(use: Use) -> np.ndarray | None:
    """The beta's other shape, if it is known and whole."""
    if use.term.family != "beta" or not use.is_linear:
        return None
    factors = use.term.arguments["a" if use.role == "b" else "b"].factors
    if not all(factor.node.is_constant for factor in factors):
        return None
    each = (f.node.constant.astype(float).ravel()[f.index] ** f.power for f in factors)
    shape = reduce(np.multiply, each, np.ones(use.term.shape))
    return shape.astype(np.int32) if ((shape % 1 == 0) & (shape < _MOST)).all() else None


def beta_evidence(stream: Stream, use: Use, context: Context) -> Evidence:
    """p ~ Beta(n, x c), as a function of x, is the likelihood of n ~ NB(x c, p)."""
    logit, counts = context.values.free[use.term.name], Dense(_whole_shape(use))
    sign = 1 if use.role == "b" else -1
    return dispersion_evidence(stream, use, context.values, counts, sign * logit)


class BetaShape(Conjugate):
    def steps(self) -> list[Step]:
        sources = ", ".join(use.term.name for use in self.uses)
        return [Step(self.prior.name, f"Gamma, from CRT tables of the other shape of {sources}")]

    def __call__(self, stream: Stream, context: Context, tuning: Any) -> Moved:
        own, *streams = stream.split(1 + len(self.uses))
        each = (beta_evidence(s, use, context) for s, use in zip(streams, self.uses, strict=True))
        powers, log_rates = zip(*each, strict=True)
        evidence = Evidence(reduce(jnp.add, powers), reduce(jnp.logaddexp, log_rates))
        shape, log_rate = (
            log_prior(self.prior, role, context.values) for role in ("shape", "rate")
        )
        return Moved({self.prior.name: draw_gamma(own, jnp.exp(shape), log_rate, evidence)}, tuning)


def beta_shapes(draft: Draft) -> Iterator[Update]:
    for prior in draft.open_priors("gamma"):
        with suppress(NoRule):  # An earlier rule has given the reason.
            uses = uses_of(draft.program, prior.name)
            if uses and all(_whole_shape(use) is not None for use in uses):
                yield BetaShape(prior, uses)
