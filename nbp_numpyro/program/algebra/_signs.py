"""Proving that a value cannot be negative, by carrying intervals through the program."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ._graph import MOVES, Node, ancestors

Interval = tuple[float, float]

_ANY, _POSITIVE = (-np.inf, np.inf), (1e-38, 1e38)
_RISING: dict[str, Callable] = {
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "log1p": np.log1p,
    "sqrt": np.sqrt,
    "sinh": np.sinh,
    "tanh": np.tanh,
    "logistic": lambda x: 1 / (1 + np.exp(-x)),
    "copy": np.positive,
}
# Each takes its extremes at the corners of its arguments' intervals.
_AT_CORNERS: dict[str, Callable] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "max": np.maximum,
    "min": np.minimum,
    "neg": np.negative,
}


def least(node: Node, sites: Mapping[str, Any]) -> float:
    """A number below which no entry of `node` can fall. `sites` are the program's."""
    if least not in node.memo:
        for each in ancestors([node]):
            if least not in each.memo:
                with np.errstate(all="ignore"), jax.core.eval_context():
                    low, high = _interval(each, sites) if each.sites else _ANY
                each.memo[least] = (low, high) if low <= high else _ANY
    return _known(node)[0]


def _known(node: Node) -> Interval:
    if node.sites:
        return node.memo[least]
    if not node.is_constant or 0 in node.shape:  # Observed values may be replaced.
        return _ANY
    return float(node.constant.min()), float(node.constant.max())


def _span(values: Any) -> Interval:
    return float(np.min(values)), float(np.max(values))


def _interval(node: Node, sites: Mapping[str, Any]) -> Interval:
    name, inputs = node.name, node.inputs
    if node.site is not None:
        return _support(sites.get(node.site))
    if node.inlined is not None:
        return _known(node.inlined)
    if not jnp.issubdtype(node.dtype, jnp.floating):
        return (0.0, 1.0) if node.dtype == bool else _ANY
    if name in MOVES or name == "convert_element_type":
        return _known(inputs[0])
    if name in ("concatenate", "stack", "select_n"):
        return _span([_known(each) for each in inputs[name == "select_n" :] if 0 not in each.shape])
    if name in _RISING:
        return _span(_RISING[name](np.array(_known(inputs[0]))))
    if name in _AT_CORNERS:
        return _span(_AT_CORNERS[name](*np.ix_(*map(_known, inputs))))
    if name in ("reduce_sum", "dot_general"):
        low, high = _span(np.prod(np.meshgrid(*map(_known, inputs)), axis=0))
        return (low, high * np.prod(inputs[0].shape)) if low >= 0 else _ANY
    if name == "div" and _known(inputs[1])[0] >= 0:
        top, bottom = _known(inputs[0]), np.maximum(_known(inputs[1]), _POSITIVE[0])
        return _span(np.divide.outer(top, bottom))
    if name in ("pow", "integer_pow", "square") and _known(inputs[0])[0] >= 0:
        powers = _known(inputs[1]) if name == "pow" else node.equation.params.get("y", 2)
        return _span(np.power.outer(_known(inputs[0]), powers))
    return (0.0, np.inf) if name in ("abs", "square") else _ANY


def _support(site: Any) -> Interval:
    if site is None:
        return _ANY
    if site.is_discrete:
        return _span(np.hstack([np.ravel(bound) for bound in site.bounds]))
    if site.scale == "transformed":
        support = site.transform.codomain
        while hasattr(support, "base_constraint"):
            support = support.base_constraint
        low = np.min(getattr(support, "lower_bound", -np.inf))
        high = np.max(getattr(support, "upper_bound", np.inf))
        return float(low), float(min(high, _POSITIVE[1]))
    return _POSITIVE if site.scale == "log" else (_POSITIVE[0], 1.0)
