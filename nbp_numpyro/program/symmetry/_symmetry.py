"""How a program's sites change when topics swap places."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from .._points import initial_sites
from .._program import REPEATS, TERM_COUNTS, TOPIC_COUNTS, Program
from ..algebra._graph import ELEMENTWISE, REDUCTIONS, Node, ancestors, evaluate
from ..algebra._index import compact
from ._axes import Dimensions, Flow, Tangle
from ._classes import topic_classes
from ._units import Units, units_of

_NOT_IN_ORDER = "its entries reach the topics, or come from them, in another arrangement"
_NOT_ALIKE = "its value changes when topics swap places"


@dataclass(frozen=True, eq=False)
class Symmetry:
    """What has been proved about the topics' labels."""

    # (topic,) the first topic of each one's class. Topics are exchangeable only within a class.
    classes: NDArray
    # The axes of each site that run over topics, counted from the end.
    topic_axes: dict[str, tuple[int, ...]] = field(default_factory=dict)
    # Why a site that depends on the labels cannot be aligned.
    unaligned: dict[str, str] = field(default_factory=dict)
    # The first axis of each site that runs over the documents, counted from the end.
    document_axes: dict[str, int] = field(default_factory=dict)
    units: tuple[Units, ...] = ()  # the layers above the topics, from the bottom up


def symmetry_of(program: Program) -> Symmetry:
    with jax.core.eval_context():
        prover = _Prover(program)
        return replace(prover.prove(), document_axes=prover.document_axes(), units=prover.units())


class _Prover:
    def __init__(self, program: Program) -> None:
        self.program, self.nodes, self.size = program, program.nodes, program.topics.num_topics
        self.flow = flow = Flow()
        flow.add([*self.nodes.values(), *(n for t in program.terms.values() for n in t.nodes)])
        document, self._topic = flow.fresh(program.topics.shape)
        tables: dict[str, Dimensions] = {TOPIC_COUNTS: (document, self._topic)}
        if TERM_COUNTS in program.terms:
            tables[TERM_COUNTS] = (self._topic, *flow.fresh(program.terms[TERM_COUNTS].shape[1:]))
        if REPEATS in program.terms:
            tables[REPEATS] = flow.fresh(program.terms[REPEATS].shape)
        self._given: list[tuple[Node, Dimensions]] = []  # constant arguments, and observed values
        for name, term in program.terms.items():
            if term.family != "other":
                dimensions = tables.get(name) or flow.fresh(term.shape)
                for node in filter(None, (term.value, *term.sources)):
                    flow.broadcast(node, dimensions)
                    self._given += [] if node.sites else [(node, dimensions)]
        self._data = [d for table in tables.values() for d in table if d != self._topic]
        for name in program.triangular:
            # A triangle's columns are in the order of its rows.
            row, column = flow.of(self.nodes[name])[-2:]
            if row is not None and column is not None:
                flow.tangles += [Tangle(column, row), Tangle(row, column)]

    def _roots(self, dimensions: Iterable[int | None]) -> set[int | None]:
        return {self.flow.root(dimension) for dimension in dimensions} - {None}

    def _axes(self, name: str) -> tuple[int, ...]:
        dimensions, topic = self.flow.of(self.nodes[name]), self.flow.root(self._topic)
        places = range(-len(dimensions), 0)
        return tuple(axis for axis in places if self.flow.root(dimensions[axis]) == topic)

    def document_axes(self) -> dict[str, int]:
        """Those that flow into the layer's documents, or share a plate with one that does."""
        (document, *others), dims = (
            map(self.flow.root, (*self._data, self._topic)),
            self.program.dims,
        )
        if document is None or document in others:
            return {}
        axes = [
            (name, axis, dims[name][axis], self.flow.root(self.flow.of(node)[axis]))
            for name, node in self.nodes.items()
            for axis in range(-1, -len(node.shape) - 1, -1)
            if node.shape[axis] == self.program.terms[TOPIC_COUNTS].shape[0]
        ]
        plates = {plate for *_, plate, root in axes if root == document} - {None} | {"document"}
        return {
            name: axis for name, axis, plate, root in axes if root == document or plate in plates
        }

    def units(self) -> tuple[Units, ...]:
        flow = self.flow
        roots = {name: tuple(map(flow.root, flow.of(node))) for name, node in self.nodes.items()}
        told_apart = [d for _, dimensions in flow.constants for d in dimensions]
        told_apart += [d for each in flow.tangles for d in (each.source, each.target)]
        for node, dimensions in self._given:
            sizes = compact(node.constant).shape if _varies(node) else ()
            told_apart += [d for n, d in zip(sizes[::-1], dimensions[::-1], strict=False) if n > 1]
        barred, topic = self._roots([*told_apart, *self._data]), flow.root(self._topic)
        return () if topic is None else tuple(units_of(self.program, roots, topic, barred))

    def prove(self) -> Symmetry:
        classes = np.zeros(self.size, int)
        if self.size == 1:  # There is nothing to permute, and no axis is long enough to follow.
            dims = self.program.dims.items()
            return Symmetry(
                classes, {n: (d.index("topic") - len(d),) for n, d in dims if "topic" in d}
            )
        if _may_tell_apart(self.program, self.flow):
            classes = topic_classes(self.program, {name: self._axes(name) for name in self.nodes})
        doubtful = self._join_plates(self._tangled(classes))
        axes = {name: self._axes(name) for name in self.nodes}
        unaligned = {}
        if len(set(classes)) < self.size:
            unaligned = self._unaligned(axes, classes, self._tangled(classes) | doubtful)
        # With every topic in its own place, a Cholesky factor can stay in the model's order.
        left = {*unaligned, *self.program.triangular}
        return Symmetry(classes, {n: a for n, a in axes.items() if a and n not in left}, unaligned)

    def _tangled(self, classes: NDArray) -> set[int | None]:
        """The other dimensions whose meaning depends on where exchangeable topics are."""
        root, topic = self.flow.root, self.flow.root(self._topic)
        moves = _moves(classes)
        safe = {None, topic, *self._roots(self._data)}
        ends = [(root(t.source), root(t.target), t.read, t.written) for t in self.flow.tangles]
        found: set[int | None] = set()
        for edges in ([(s, t, r) for s, t, r, _ in ends], [(t, s, w) for s, t, _, w in ends]):
            # Downstream of the topics first, and then upstream.
            reached = {b for a, b, at in edges if a == topic and _any_of(moves, at)} - safe
            while more := {b for a, b, _ in edges if a in reached} - reached - safe:
                reached |= more
            found |= reached
        for table, dimensions in self.flow.constants:
            for axis in (axis for axis, each in enumerate(dimensions) if root(each) == topic):
                if not np.array_equal(table, table.take(classes, axis)):
                    found |= self._roots(dimensions) - safe
        return found

    def _join_plates(self, tangled: set[int | None]) -> set[int | None]:
        """Join to the topics what shares a plate with them. Returns what the flow gainsays."""
        flow, by_plate = self.flow, {}  # type: ignore[var-annotated]
        for name, node in self.nodes.items():
            for plate, dimension in zip(self.program.dims[name], flow.of(node), strict=True):
                if plate is not None and dimension is not None:
                    by_plate.setdefault(plate, set()).add(flow.root(dimension))
        topic = flow.root(self._topic)
        mates = {each for plate in by_plate.values() if topic in plate for each in plate} - {topic}
        # An axis that meets a column of data runs over that data's columns, whatever its plate.
        anchored = self._roots(d for _, dimensions in flow.constants for d in dimensions)
        doubtful = mates & (tangled | anchored | self._roots(self._data))
        for dimension in mates - doubtful:
            flow.join(self._topic, dimension)
        return doubtful

    def _unaligned(
        self, axes: dict[str, tuple[int, ...]], classes: NDArray, tangled: set[int | None]
    ) -> dict[str, str]:
        program, found = self.program, {}
        if self.flow.root(self._topic) in self._roots(self._data):
            cause = "the model uses one axis both for topics and for documents or terms"
            return {name: cause for name in axes if axes[name]}
        tables = [
            program.terms[name] for name in (TOPIC_COUNTS, TERM_COUNTS) if name in program.terms
        ]
        in_layer = set(ancestors(node for term in tables for node in term.nodes))
        crossing = {name for name in self._crossing(in_layer, classes) if axes.get(name)}
        for name in program.sites:
            if name in program.triangular and axes[name]:
                found[name] = "a Cholesky factor cannot be permuted"
            elif name in crossing or self._roots(self.flow.of(self.nodes[name])) & tangled:
                found[name] = _NOT_IN_ORDER
        adrift = {name for name in found if not axes[name]}
        for name, node in program.deterministic.items():
            # What flows into the layer along its topics belongs to those topics, however made.
            if name in program.sites or (node in in_layer and axes[name]):
                continue
            if node.sites & adrift or not self._follows(name, axes, classes):
                found[name] = _NOT_ALIKE
        return found

    def _crossing(self, in_layer: set[Node], classes: NDArray) -> set[str]:
        """The sites through which one topic's entry reaches another topic because of its place."""
        root, moves = self.flow.root, _moves(classes)
        returning = {root(self._topic)}
        ends = [(root(each.source), root(each.target)) for each in self.flow.tangles]
        data = self._roots(self._data)
        while more := {a for a, b in ends if b in returning} - returning - data:
            returning |= more
        return {
            site
            for each in self.flow.tangles
            if each.node in in_layer and root(each.target) in returning
            if root(each.source) == root(self._topic) and _any_of(moves, each.read)
            for site in each.node.sites
        }

    def _follows(self, name: str, axes: dict[str, tuple[int, ...]], classes: NDArray) -> bool:
        """Whether a deterministic site is permuted along its axes when the sites are."""
        node, sites = self.nodes[name], self.program.sites
        if not any(axes.get(site) for site in node.sites) or _is_plain(node):
            return True
        rng, start = np.random.default_rng(0), initial_sites(self.program, {})
        order = np.arange(self.size)
        for first in set(classes):
            members = rng.permutation(np.flatnonzero(classes == first))
            order[members] = np.roll(members, 1)

        def permuted(value: NDArray, of: str) -> NDArray:
            for axis in axes[of]:
                value = np.take(value, order, axis)
            return value

        plain = {}
        for site in sorted(node.sites):
            noise = rng.normal(0, 0.5, start[site].shape)
            free = noise > 0 if start[site].dtype == bool else start[site] + noise
            plain[site] = np.asarray(sites[site].plain(jnp.asarray(free)))
        before, after = (
            np.asarray(
                evaluate(node, {}, {s: partial(jnp.asarray, f(x, s)) for s, x in plain.items()}),
                float,
            )
            for f in (lambda x, _: x, permuted)
        )
        slack = 1e-5 * np.abs(before[np.isfinite(before)]).max(initial=0)
        return np.allclose(permuted(before, name), after, 1e-4, slack, equal_nan=True)


def _moves(classes: NDArray) -> NDArray:
    """(topic,) whether each can swap places with another."""
    return np.bincount(classes)[classes] > 1


def _any_of(flags: NDArray, places: NDArray | None) -> bool:
    return bool(flags[... if places is None else places].any())


def _is_plain(node: Node) -> bool:
    """Whether a value comes from its sites by operations that treat all entries alike."""
    even = ELEMENTWISE | REDUCTIONS | {"", "broadcast_in_dim", "squeeze", "transpose"}
    return all(n.name in even if n.sites else n.shape == () for n in ancestors([node]))


def _varies(node: Node) -> bool:
    return node.shape != () and 0 not in node.shape and compact(node.constant).size > 1


def _may_tell_apart(program: Program, flow: Flow) -> bool:
    """False only where nothing in the program could single a topic out."""
    factors = (f for t in program.terms.values() for p in t.arguments.values() for f in p.factors)
    return (
        bool(flow.tangles or flow.constants or program.observed)
        or program.topics.fixed is not None
        or any(not factor.node.sites and _varies(factor.node) for factor in factors)
    )
