"""Which components of a mixture or a factorisation are exchangeable, and how sites follow a swap.

The flow of values says which axes run over the labels, and which places the program singles out.
A swap of two others must then leave every term's summands as they were, at random points.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from .._points import initial_sites
from .._program import Program
from ..algebra._graph import Node
from ..algebra._index import compact, coordinates_of, same
from ..algebra._terms import log_density
from ..algebra._values import Values
from ..discrete._augmenting import augmented
from ..factors._factorised import Factorised
from ._axes import Dimensions, Flow, Tangle
from ._labels import Labels

_NUM_POINTS, _MOST_POINTS, _MOST_LABELS = 2, 12, 200


def labels_of(program: Program) -> tuple[Labels, ...]:
    """One for each set of components of which some are exchangeable."""
    if program.has_topics:
        return ()
    mixtures = [name for name, t in program.terms.items() if t.form and t.form.kind == "mixture"]
    with jax.core.eval_context():
        whole = augmented(program, mixtures).program
        sizes = {
            name: int(site.bounds[1].max()) + 1
            for name, site in whole.sites.items()
            if site.is_discrete
            and not site.bounds[0].any()
            and 0 < site.bounds[1].max() < _MOST_LABELS
        }
        if not sizes and not program.factorised:
            return ()
        # The flow alone proves that a factorised rate, which may be large, treats its topics alike.
        terms = {name: term for name, term in program.terms.items() if not term.factorised}
        flow, probe = _LabelFlow(whole, sizes), _Probe(replace(program, terms=terms))
        groups = {flow.root(flow.labels[name]): name for name in sizes}
        found = [_proved(whole, flow, probe, name) for name in groups.values()]
        topics = {flow.root(dimension): size for dimension, size in flow.topics.items()}
        for root in (root for root in topics if root not in groups):
            guess = _guess(flow, probe.program, root, topics[root], "topic")
            found += [guess and _classified(guess, probe, partial(_may_swap, flow, root))]
        return tuple(each for each in found if each is not None)


class _LabelFlow(Flow):
    """Each label has a dimension, which joins that of any axis that it indexes."""

    def __init__(self, program: Program, sizes: Mapping[str, int]) -> None:
        super().__init__()
        self.sizes, self.labels = sizes, {name: self._new() for name in sizes}
        self.given: list[tuple[NDArray, Dimensions]] = []
        self.topics: dict[int | None, int] = {}  # the axes that factorised rates sum over
        for term in program.terms.values():
            if term.factorised:
                self._add_factorised(term.factorised)
                continue
            self.add([*term.nodes, *filter(None, [term.value])])
            if term.family not in ("other", "multinomial"):
                self._add_plain(term.shape, [*term.sources, *filter(None, [term.value])])
            elif term.family == "multinomial" and term.name in sizes:
                self.join(self.labels[term.name], self.of(term.sources[0])[-1])
        # Only the density can single a component out, and no deterministic site.
        self.singled, self.given = list(self.tangles), self.given + self.constants
        self.add(program.nodes.values())

    def _add_factorised(self, site: Factorised) -> None:
        """An axis that a factor reads whole and in order joins the one that is summed over."""
        ndim, loose = len(site.rate.shape), list[Tangle]()
        for summand in site.rate.summands:
            inner = self.fresh(summand.inner)
            self.topics |= {each: n for each, n in zip(inner, summand.inner, strict=True) if n > 1}
            wholes = [x.reshape((1,) * ndim + x.shape) for x in coordinates_of(summand.inner)]
            for part in summand.parts:
                self.add([part.node])
                for own, at, size in zip(
                    self._meet(part.node), part.at, part.node.shape, strict=True
                ):
                    along = [d for d, n in zip(inner, at.shape[ndim:], strict=True) if n > 1]
                    if at.size == size > 1 and any(same(at, whole) for whole in wholes):
                        self.join(own, along[0])
                    elif own is not None:
                        loose += [Tangle(own, None, np.unique(at))]
                        loose += [Tangle(each, None) for each in along if each is not None]
        for node in site.link.sources if site.link else ():
            self.add([node])
            loose += [Tangle(each, None) for each in self.of(node) if each is not None]
        self.tangles += loose

    def _add_plain(self, shape: tuple[int, ...], nodes: list[Node]) -> None:
        dimensions = self.fresh(shape)
        for node in nodes:
            for own, other in zip(self._meet(node)[::-1], dimensions[::-1], strict=False):
                self.join(own, other)

    def _follow(self, node: Node) -> Dimensions:
        num_tangles, num_constants = len(self.tangles), len(self.constants)
        output = super()._follow(node)
        if node.name in ("gather", "dynamic_slice"):
            for axis, index in _indices(node):
                if self._is_indexed(
                    index, node.inputs[0].shape[axis], self.of(node.inputs[0])[axis]
                ):
                    source = self.root(self.of(node.inputs[0])[axis])
                    self.tangles[num_tangles:] = [
                        each
                        for each in self.tangles[num_tangles:]
                        if self.root(each.source) != source
                    ]
        elif node.name == "eq":  # as in one_hot
            for index, other in (node.inputs, node.inputs[::-1]):
                table = compact(other.constant) if other.is_constant else np.zeros(0)
                is_range = table.size in table.shape and (table.ravel() == range(table.size)).all()
                if is_range and table.size > 1:
                    dimension = output[table.shape.index(table.size)]
                    if self._is_indexed(index, table.size, dimension):
                        del self.constants[num_constants:]
        return output

    def _is_indexed(self, index: Node, size: int, dimension: int | None) -> bool:
        names = [name for name in index.sites if self.sizes.get(name) == size]
        for name in names:
            self.join(self.labels[name], dimension)
        return bool(names)


def _indices(node: Node) -> Iterator[tuple[int, Node]]:
    """Each axis along which a lookup reads one place, with the node that says which."""
    params, (_, *steering) = node.equation.params, node.inputs
    axes = (
        range(len(steering))
        if node.name != "gather"
        else params["dimension_numbers"].start_index_map
    )
    if node.name == "gather":
        is_joined = steering[0].name == "concatenate" and len(steering[0].inputs) == len(axes) > 1
        steering = list(steering[0].inputs) if is_joined else steering * len(axes)
    return (
        (a, index) for a, index in zip(axes, steering, strict=True) if params["slice_sizes"][a] == 1
    )


class _Probe:
    """The sorted summands of each term, and the deterministic sites, at plain values."""

    def __init__(self, program: Program) -> None:
        self.program = program

    @cached_property
    def _compiled(self) -> Callable:
        program, counts = self.program, self.program.observed_counts({})

        def read(plain: dict[str, Any]) -> tuple[list, dict]:
            values = Values(program.sites, {n: program.sites[n].free(x) for n, x in plain.items()})
            each = (
                log_density(t, values, counts.get(t.name), t.shape) for t in program.terms.values()
            )
            shown = {n: values.plain(node) for n, node in program.deterministic.items()}
            return [piece.values for pieces in each for piece in pieces], shown

        return jax.jit(read)

    def __call__(self, plain: dict[str, NDArray]) -> tuple[NDArray, dict[str, NDArray]]:
        pieces, shown = jax.device_get(self._compiled(plain))
        return np.concatenate([np.sort(piece, axis=None) for piece in pieces]), shown

    @cached_property
    def points(self) -> list[tuple[dict[str, NDArray], NDArray, dict[str, NDArray]]]:
        """Random plain values at which the density is positive, each with what it gives."""
        rng, sites, found = np.random.default_rng(0), self.program.sites, []
        start = jax.jit(lambda: initial_sites(self.program, {}))()

        @jax.jit
        def moved(noise: dict[str, Any]) -> dict[str, Any]:
            free = {name: start[name] + step for name, step in noise.items()}
            free |= {
                n: jax.nn.log_softmax(x) for n, x in free.items() if sites[n].scale == "log_simplex"
            }
            return {name: sites[name].plain(x) for name, x in free.items()}

        for _ in range(_MOST_POINTS):
            noise = {
                n: rng.normal(0, 0.5, x.shape) for n, x in start.items() if not sites[n].is_discrete
            }
            plain = jax.device_get(moved(noise)) | {
                n: rng.integers(*s.bounds, s.node.shape, endpoint=True).astype(s.node.dtype)
                for n, s in sites.items()
                if s.is_discrete
            }
            summands, shown = self(plain)
            found += [(plain, summands, shown)] if np.isfinite(summands).all() else []
            if len(found) == _NUM_POINTS:
                return found
        return []


def _guess(flow: Flow, program: Program, root: int | None, size: int, word: str) -> Labels | None:
    """Labels along one dimension, if a latent site has it. `word` names them if no plate does."""
    axes = {
        name: tuple(a for a in range(-len(node.shape), 0) if flow.root(flow.of(node)[a]) == root)
        for name, node in program.nodes.items()
    }
    if not any(axes[name] for name in program.sites):
        return None
    plates = (program.dims[name][axis] for name in program.sites for axis in axes[name])
    own = {name: found for name, found in axes.items() if found}
    return Labels(next(filter(None, plates), word), tuple(range(size)), own)


def _proved(program: Program, flow: _LabelFlow, probe: _Probe, label: str) -> Labels | None:
    root, size = flow.root(flow.labels[label]), flow.sizes[label]
    if (guess := _guess(flow, probe.program, root, size, "component")) is None:
        return None
    labels = [name for name, dimension in flow.labels.items() if flow.root(dimension) == root]
    guess = guess._replace(values=tuple(name for name in labels if name in probe.program.sites))
    guesses = [guess]
    if size == 2:  # A Bernoulli label's probability, or the coefficients of its logit.
        parents = sorted({name for each in labels for name in program.terms[each].parents})
        scales = {"logit": 1.0, "transformed": 0.0}
        sites = (program.sites[name] for name in parents)
        guesses += [
            guess._replace(mirrored={s.name: scales[s.scale] for s in sites if s.scale in scales})
        ]
    found = (
        _classified(each, probe, lambda order: _may_swap(flow, root, order)) for each in guesses
    )
    return next(filter(None, found), None)


def _may_swap(flow: _LabelFlow, root: int | None, order: NDArray) -> bool:
    """Whether no operation or constant of the density treats the swapped components apart."""
    is_moved = order != np.arange(len(order))
    for tangle in flow.singled:
        if (
            flow.root(tangle.source) == root
            and is_moved[... if tangle.read is None else tangle.read].any()
        ):
            return False
    for table, dimensions in flow.given:
        swapped = table
        for axis in (axis for axis, each in enumerate(dimensions) if flow.root(each) == root):
            swapped = swapped.take(order, axis)
        if not np.array_equal(table, swapped, equal_nan=True):
            return False
    return True


def _classified(guess: Labels, probe: _Probe, may_swap: Callable[[NDArray], bool]) -> Labels | None:
    classes = list(guess.classes)
    # How each deterministic site might follow a swap: along its axes, as a label, or as a mirror.
    shown = list(probe.program.deterministic)
    ways = [
        guess,
        guess._replace(values=tuple(shown)),
        guess._replace(mirrored=dict.fromkeys(shown, 1.0)),
    ]
    follows = {name: list(range(2 + (len(classes) == 2))) for name in shown}
    for late in range(1, len(classes)):
        for first in sorted(set(classes[:late])):
            order = np.arange(len(classes))
            order[[first, late]] = late, first
            if may_swap(order) and (pairs := _swapped(guess, probe, order)):
                classes[late] = first
                for name in shown:
                    follows[name] = [
                        way
                        for way in follows[name]
                        if all(_follows(ways[way], name, order, *pair) for pair in pairs)
                    ]
                break
    if len(set(classes)) == len(classes):
        return None
    return Labels(
        guess.name,
        tuple(classes),
        {name: axes for name, axes in guess.axes.items() if follows.get(name, True)},
        (*guess.values, *(name for name in shown if follows[name][:1] == [1])),
        {name: "it tells the components apart" for name in shown if not follows[name]},
        {**guess.mirrored, **{name: 1.0 for name in shown if follows[name][:1] == [2]}},
    )


def _swapped(guess: Labels, probe: _Probe, order: NDArray) -> list[tuple[dict, dict]]:
    """The deterministic sites before and after a swap at each point, if the density is the same."""
    pairs = []
    for plain, summands, shown in probe.points:
        after, moved = probe({name: guess.applied(name, x, order) for name, x in plain.items()})
        if not np.allclose(after, summands, rtol=2e-5, atol=2e-5):
            return []
        pairs.append((shown, moved))
    return pairs


def _follows(way: Labels, name: str, order: NDArray, before: dict, after: dict) -> bool:
    value = before[name]
    if name in way.values and not np.isin(value, order).all():
        return False
    slack = 1e-5 * np.abs(value[np.isfinite(value)].astype(float)).max(initial=0)
    return np.allclose(way.applied(name, value, order), after[name], 1e-4, slack, equal_nan=True)
