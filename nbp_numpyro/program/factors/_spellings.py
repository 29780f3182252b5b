"""The distributions that can have a factorised rate, and where in their arguments it is."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ..algebra._graph import Node
from ..algebra._product import Product
from ._factorised import Law


class Spelling(NamedTuple):
    law: Law
    rate: Node
    link: Mapping[str, Node] = {}
    sign: int = 1  # of `rate`


def spellings_of(kind: str, roles: Mapping[str, Node]) -> Iterator[Spelling]:
    """The ways to read a distribution of this kind, of which the first that factorises is taken."""
    if kind == "poisson":
        yield Spelling("poisson", roles["rate"])
    elif kind == "bernoulli" and "probs" in roles:
        if exponent := _exponent(roles["probs"]):
            yield Spelling("bernoulli", exponent, sign=-1)
    elif kind == "negative_binomial":
        link = {role: node for role, node in roles.items() if role != "dispersion"}
        yield Spelling("dispersion", roles["dispersion"], link)
        ratio = _bare(roles.get("inverse odds", roles["dispersion"]))
        if ratio.name == "div" and _are_equal(ratio.inputs[0], roles["dispersion"]):
            yield Spelling("mean", ratio.inputs[1], {"dispersion": roles["dispersion"]})
    elif kind in ("multinomial", "categorical") and "probs" in roles:
        if _is_normalised(probs := _bare(roles["probs"])):
            yield Spelling("normalised", probs.inputs[0])
        else:
            yield Spelling("multinomial", probs)


def _bare(node: Node) -> Node:
    """Without the steps that only add leading axes of length 1, or keep the value as it is."""
    while node.name in ("copy", "convert_element_type", "reshape", "broadcast_in_dim"):
        before = node.inputs[0]
        padded = (1,) * (len(node.shape) - len(before.shape)) + before.shape
        is_turned = node.equation.params.get("dimensions") is not None
        if node.shape != padded or node.dtype != before.dtype or is_turned:
            break
        node = before
    return node


def _exponent(probs: Node) -> Node | None:
    """x, of 1 - exp(x) or -expm1(x)."""
    node = _bare(probs)
    if node.name == "neg" and (inner := _bare(node.inputs[0])).name == "expm1":
        return inner.inputs[0]
    if node.name == "sub" and (inner := _bare(node.inputs[1])).name == "exp":
        one = node.inputs[0]
        return inner.inputs[0] if one.is_constant and (one.constant == 1).all() else None
    return None


def _is_normalised(probs: Node) -> bool:
    """Whether it is x / x.sum(-1, keepdims=True)."""
    if probs.name != "div":
        return False
    (top, total), last = probs.inputs, len(probs.shape) - 1
    if total.shape not in ((), (*probs.shape[:-1], 1)):
        return False
    while total.name in ("broadcast_in_dim", "reshape") and (
        total.shape == (*total.inputs[0].shape, 1)
        and total.equation.params.get("dimensions") is None
    ):
        total = total.inputs[0]
    is_sum = total.name == "reduce_sum" and tuple(total.equation.params["axes"]) == (last,)
    return is_sum and total.inputs[0] is top


def _are_equal(first: Node, second: Node) -> bool:
    ndim = max(len(first.shape), len(second.shape))
    if not (first.sites or second.sites):
        return bool((first.constant == second.constant).all())
    left, right = (Product.of(each, ndim).factors for each in (first, second))
    return len(left) == len(right) and all(
        a.shares_entries(b) and (a.power, a.view) == (b.power, b.view)
        for a, b in zip(left, right, strict=True)
    )
