"""Refusing a model's constants and data where they are out of range."""

import warnings
from typing import Any

import numpy as np

from .._program import REPEATS, TERM_COUNTS
from ..algebra._graph import Node
from ..algebra._index import with_rank
from ..algebra._terms import LINKS, Family, Term

_OPTIONS = {TERM_COUNTS: "eta", REPEATS: "burstiness"}


def check_observed(name: str, family: Family, data: np.ndarray) -> None:
    if family in ("poisson", "negative_binomial"):
        wrong = ~((data >= 0) & (data <= 2**53) & (data == np.floor(data)))
        wanted = "whole numbers from 0 to 2^53; pass raw counts, and drop missing ones"
    elif family in ("gamma", "bernoulli"):
        wrong = ~(data > 0) if family == "gamma" else ~np.isin(data, (0, 1))
        wanted = "positive" if family == "gamma" else "0 or 1"
    else:
        return
    if wrong.any():
        at = tuple(np.argwhere(wrong)[0].tolist())
        raise ValueError(f"{name!r} is observed as {data[at]} at {at}. Values must be {wanted}.")


def warn_if_repeated(name: str, fn: Any, data: np.ndarray, weights: Node) -> None:
    """Warn of observations that broadcasting sets against several entries of their law each.

    `weights` is the product of the site's masks and its scale.
    """
    whole = np.broadcast_shapes(data.shape, fn.shape(), weights.shape)
    # One value for all entries is a soft constraint, as in obs=0.
    is_constraint = data.size == 1 and (data.item() in (0, 1) or not fn.is_discrete)
    if np.prod(whole) <= data.size or is_constraint or weights.sites:
        return
    # Weights that differ by observation and by entry say which entry an observation belongs to.
    table, own = np.broadcast_to(weights.constant, whole), with_rank(data, len(whole)).shape
    varied = [axis for axis in range(len(whole)) if np.diff(table, axis=axis).any()]
    if {own[axis] == 1 for axis in varied} == {True, False}:
        return
    warnings.warn(
        f"{name!r} is observed with shape {data.shape}, but its density has shape {whole}, so "
        f"broadcasting counts each observation {np.prod(whole) // data.size:,} times. Give the "
        "data, the arguments and the plates one shape, as with y.ravel() for a column. If the "
        "repeats are meant, pass np.broadcast_to(y, shape).",
        stacklevel=2,
    )


def check_possible(name: str, data: np.ndarray, is_possible: np.ndarray) -> None:
    if not is_possible.all():
        at = tuple(np.argwhere(~is_possible)[0].tolist())
        raise ValueError(
            f"{name!r} is observed as {np.broadcast_to(data, is_possible.shape)[at]} at {at}, "
            f"which its distribution cannot give. Number categories from 0, and leave missing "
            "values out with handlers.mask."
        )


def in_range(term: Term) -> Term:
    """Refuse constants that put an argument out of range, which would only show as NaN draws."""
    for role, product in term.arguments.items():
        is_known = all(f.node.is_constant or f.node.site for f in product.factors)
        scale = np.ones(())
        for factor in (f for f in product.factors if f.node.is_constant):
            with np.errstate(divide="ignore", invalid="ignore"):
                scale = (
                    scale * factor.node.constant.astype(float).ravel()[factor.index] ** factor.power
                )
        may_be_zero = role in LINKS or term.family in ("poisson", "negative_binomial")
        may_be_zero |= term.may_be_closed
        valid = np.isfinite(scale)
        if role != "logits" and is_known:
            valid &= scale >= 0 if may_be_zero else scale > 0
        if role == "probs" and not product.sites and term.family != "bernoulli":
            valid &= (scale > 0) & (scale < 1)
        if not valid.all():
            bounds = {"logits": "finite", "probs": "between 0 and 1"}.get(
                role, "positive and finite"
            )
            what = _OPTIONS.get(term.name, f"The {role} of {term.name!r}")
            raise ValueError(
                f"{what} has the constant factor {scale[~valid][0]:g}, but must be {bounds}. "
                "Check the hyperparameters and covariates that make it."
            )
    return term
