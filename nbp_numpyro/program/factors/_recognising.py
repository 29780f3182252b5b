"""Proving that an observed site's rate is factorised. Where that fails, it is read as any other."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..algebra._graph import Node
from ..algebra._index import Shape, compact, coordinates_of, picked, same
from ..algebra._product import products_of
from ..algebra._terms import Term
from ..algebra._values import Site
from ._addends import Addend, Addends, Expansion, Indexed, negated
from ._constants import Coordinates, Listed, at_cells, distinct_values, listed, nonzero
from ._factorised import Factorised
from ._rate import Part, Rate, Summed
from ._spellings import Spelling, spellings_of

_MOST_TOTAL, _MOST_TABLE = 2**30, 2**28  # of the counts, and the entries of a mode's table
# Missing cells are subtracted from the sums over all cells if they are no more than this share of
# them. In no row may they be so many that the difference would lose its digits.
_MOST_MISSING, _MOST_OF_A_ROW = 0.1, 0.9


class Written(NamedTuple):
    """An observed site as the model gives it."""

    name: str
    kind: str  # of its distribution, beneath any mask
    roles: Mapping[str, Node]
    value: Node
    weights: Node  # its scale times its masks


def recognised(site: Written, sites: Mapping[str, Site]) -> Factorised | None:
    read = {name for node in site.roles.values() for name in node.sites}
    if site.value.sites or site.weights.sites or not site.value.shape or 0 in site.value.shape:
        return None
    if any(name not in sites or sites[name].is_discrete for name in read):
        return None
    expand = Expansion(sites)
    for spelling in spellings_of(site.kind, site.roles):
        is_apart = all(
            each.sites.isdisjoint(spelling.rate.sites) for each in spelling.link.values()
        )
        may_fit = is_apart and expand.has_factor_site(spelling.rate)
        if may_fit and (found := _factorised(site, spelling, expand)):
            return found
    return None


def _factorised(site: Written, spelling: Spelling, expand: Expansion) -> Factorised | None:
    is_categorical = site.kind == "categorical"
    shape = site.value.shape + spelling.rate.shape[-1:] * is_categorical
    if math.prod(shape) < 2 or np.broadcast_shapes(shape, spelling.rate.shape) != shape:
        return None
    addends = expand(spelling.rate, len(shape))
    addends = addends if spelling.sign > 0 else negated(addends)
    if not addends or not all(0 < each.scale < np.inf for each in addends):
        return None
    known = [each for each in addends[0].factors if _is_multiplier(each, addends)]
    rate = _rate(spelling.rate, addends, known, shape)
    if rate is None or not (_has_topics(rate, expand) or listed(site.value)):
        return None
    if not expand.has_one_sign(addends) or (masks := _masks(site, expand, shape)) is None:
        return None
    multipliers = tuple(_spread(each, len(shape)) for each in known)
    if not all(np.isfinite(each).all() for each in multipliers):
        return None
    link = None
    if spelling.link:
        arguments = products_of(spelling.link, len(shape))
        groups = np.broadcast_shapes(*(each.shape for each in arguments.values()))
        sources = tuple(spelling.link.values())
        link = Term(site.name, "negative_binomial", groups, "", arguments, sources=sources)
    arrays, missing = _parted(masks, shape, subtracts=spelling.law != "mean")
    data = _seen_counts(site, shape, arrays, missing)
    if data is None:
        return None
    if not len(data.values):  # The loops need a cell.
        data = Listed(0, (np.zeros(1, int),) * len(shape), np.zeros(1))
    return Factorised(spelling.law, rate, data, multipliers, arrays, missing, link, is_categorical)


def _has_topics(rate: Rate, expand: Expansion) -> bool:
    """Whether a gamma or a Dirichlet varies along an axis that is summed over."""
    return any(len(p.columns) > 1 and expand.has_factor_site(p.node) for p in rate.parts)


def _twins(factor: Indexed, addend: Addend) -> list[Indexed]:
    """The addend's factors that are `factor`, if that does not vary along an inner axis."""

    def outer(each: Indexed) -> Iterable[NDArray | None]:
        shapes = (at.shape[: addend.ndim] for at in each.at)
        return (
            a.reshape(s) if a.size == math.prod(s) else None
            for a, s in zip(each.at, shapes, strict=True)
        )

    return [
        each
        for each in addend.factors
        if each.node is factor.node and each.power == factor.power
        if all(
            a is not None and b is not None and same(a, b)
            for a, b in zip(outer(each), outer(factor), strict=True)
        )
    ]


def _is_multiplier(factor: Indexed, addends: Addends) -> bool:
    """Whether it is known, and multiplies the whole rate."""
    return not factor.node.sites and all(len(_twins(factor, each)) == 1 for each in addends)


def _spread(factor: Indexed, ndim: int) -> NDArray:
    """A constant factor over the data's axes."""
    at = tuple(each.reshape(each.shape[:ndim]) for each in factor.at)
    array = picked(compact(factor.node.constant), at, ndim)
    with np.errstate(divide="ignore"):
        return array if factor.power == 1 else array.astype(float) ** factor.power


def _rate(source: Node, addends: Addends, known: list[Indexed], shape: Shape) -> Rate | None:
    summands = []
    for addend in addends:
        gone = [id(twin) for factor in known for twin in _twins(factor, addend)]
        factors = [each for each in addend.factors if id(each) not in gone]
        if addend.scale != 1:
            scale = np.asarray(addend.scale)
            factors.append(Indexed(Node((), scale.dtype, literal=scale), ()))
        if any(math.prod(each.node.shape) > _MOST_TABLE for each in factors):
            return None
        parts = [Part.of(each, len(shape), addend.inner) for each in factors]
        if None in parts:
            return None
        summands.append(Summed(tuple(filter(None, parts)), addend.inner))
    rate = Rate(shape, tuple(summands), source)
    sizes = [mode.num_rows * rate.width for mode in rate.modes]
    return rate if sizes and sum(sizes) <= _MOST_TABLE else None


def _masks(site: Written, expand: Expansion, shape: Shape) -> list[Indexed] | None:
    """The factors of the site's weights, if each holds only 0 and 1."""
    if np.broadcast_shapes(site.value.shape, site.weights.shape) != site.value.shape:
        return None
    found = expand(site.weights, len(site.value.shape))
    if len(found) != 1 or found[0].scale != 1 or found[0].inner:
        return None
    widened = (1,) * (len(shape) - len(site.value.shape))
    masks = found[0].mapped(lambda at: at.reshape(at.shape + widened), len(shape)).factors
    for mask in masks:
        values = distinct_values(mask.node)
        if mask.power != 1 or (values.dtype != bool and not np.isin(values, (0, 1)).all()):
            return None
    return list(masks)


def _parted(
    masks: list[Indexed], shape: Shape, subtracts: bool
) -> tuple[tuple[NDArray, ...], Coordinates | None]:
    """Masks as arrays over some axes, and the few zeros of one that has all axes as a list."""
    arrays, missing = [], None
    for mask in masks:
        is_whole = mask.node.shape == shape and all(map(same, mask.at, coordinates_of(shape)))
        found = listed(mask.node) if is_whole else None
        zeros: Coordinates | None
        if found is not None and found.fill == 1:
            array, zeros = None, tuple(each[found.values == 0] for each in found.at)
        else:
            array = _spread(mask, len(shape)) != 0
            zeros = np.nonzero(~array) if array.shape == shape else None
        is_free = subtracts and missing is None and len(shape) > 1
        if zeros is not None and is_free and (few := _without_whole_rows(zeros, shape)):
            arrays += few[0]
            missing = few[1] if len(few[1][0]) else None
        else:
            arrays.append(_spread(mask, len(shape)) != 0 if array is None else array)
    return tuple(each for each in arrays if not each.all()), missing


def _without_whole_rows(
    zeros: Coordinates, shape: Shape
) -> tuple[list[NDArray], Coordinates] | None:
    """A mask for each axis's rows that are missing whole, and the other cells, if those are few."""
    size, masks = math.prod(shape), []
    for at, places, n in zip(zeros, coordinates_of(shape), shape, strict=True):
        masks.append((np.bincount(at, minlength=n) < size // n).reshape(places.shape))
    is_left = np.all([at_cells(mask, zeros) for mask in masks], 0)
    zeros, size = tuple(each[is_left] for each in zeros), math.prod(int(m.sum()) for m in masks)
    is_few = len(zeros[0]) <= _MOST_MISSING * size and all(
        np.bincount(at).max(initial=0) * mask.sum() <= _MOST_OF_A_ROW * size
        for at, mask in zip(zeros, masks, strict=True)
    )
    return (masks, zeros) if is_few else None


def _seen_counts(
    site: Written, shape: Shape, masks: tuple[NDArray, ...], missing: Coordinates | None
) -> Listed | None:
    """None where the usual reading will say what is wrong with them, or can hold larger ones."""
    if site.kind == "categorical":
        outcomes = site.value.constant.ravel()
        at, values = (*np.indices(shape[:-1]).reshape(-1, outcomes.size), outcomes), outcomes
    else:
        _, at, values = nonzero(site.value)
    is_seen = np.ones(len(values), bool)
    for mask in masks:
        is_seen &= at_cells(mask, at)
    if missing is not None:
        flat = (np.ravel_multi_index(each, shape) for each in (at, missing))
        is_seen &= ~np.isin(next(flat), next(flat))
    at, values = tuple(each[is_seen] for each in at), values[is_seen].astype(float)
    most = {"categorical": shape[-1] - 1, "bernoulli": 1}.get(site.kind, 2**53)
    if (is_wrong := ~((values >= 0) & (values <= most) & (values == np.floor(values)))).any():
        first = int(is_wrong.argmax())
        cell = tuple(int(each[first]) for each in at[: len(site.value.shape)])
        wanted = "0 or 1" if most == 1 else f"whole numbers from 0 to {most}"
        raise ValueError(
            f"{site.name!r} is observed as {values[first]:g} at {cell}. Values must be "
            f"{wanted.replace(str(2**53), '2^53')}; leave missing ones out with handlers.mask."
        )
    if site.kind == "categorical":
        at, values = tuple(each.astype(np.intp) for each in at), np.ones(len(values))
    return Listed(0, at, values) if values.sum() < _MOST_TOTAL else None
