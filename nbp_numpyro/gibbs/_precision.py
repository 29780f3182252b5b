"""When a sweep needs 64 bits, and the sampler's twin that has them.

A log density of a count n is a difference of terms near n log n, which float32 holds to one part in
2^24. At a million it has no digit left. So where the data are large, the model is read again with
64 bits enabled, and that twin does the sweeps. The state keeps 32 bits between them.
"""

import gc
import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from ..program import (
    COUNT_FAMILIES,
    TOPIC_COUNTS,
    Node,
    Program,
    Term,
    UnsupportedModelError,
    Values,
    ancestors,
    initial_sites,
    is_cellwise,
    with_arrays,
)
from ..rules import Stage
from ..zoo import document_lengths
from ._double import in_double
from ._state import Inputs, NBGibbsState

_ROUNDING = 2.0**-24
_MOST_NOISE = 0.1  # in a log density
_LARGEST_COUNT, _LARGEST_TOTAL = 2**24, 2**30  # that a conjugate draw takes in 32 bits
# A log rate with this many counts behind it has a posterior about as wide as float32's spacing.
_PINNING_TOTAL = 2**37
_OVERDISPERSED = ("Negative", "Gamma", "Beta", "Dirichlet")
# For these operations, the operands whose size is the result's. The rest index, choose or bound.
_SIZED = {"gather": slice(1), "dynamic_slice": slice(1), "select_n": slice(1, None)}
_SIZED |= {"clamp": slice(1, 2), "scatter": slice(0, 3, 2), "scatter-add": slice(0, 3, 2)}


def needs_double(program: Program, plan: Sequence[Stage]) -> bool:
    """Whether 32 bits would overflow, or add noise to a density that some stage weighs."""
    if jax.config.values["jax_enable_x64"]:
        return False
    for term in program.terms.values():
        stages = (s for s in plan if not (s.is_conjugate or (s.weighs_cells and is_cellwise(term))))
        weighed = {site for stage in stages for site in stage.moves}
        counts = _observed_counts(term)
        if counts.max(initial=0) >= _LARGEST_COUNT or counts.sum() >= _LARGEST_TOTAL:
            return True
        if any(map(term.involves, weighed)) and _noise(program, term, counts) > _MOST_NOISE:
            return True
    return False


def warn_if_pinned(program: Program) -> None:
    """Warn of data that can hold a site more tightly than the state's float32 can tell."""
    for name, term in program.terms.items():
        total = _observed_counts(term).sum()
        if total > _PINNING_TOTAL and not any(word in term.label for word in _OVERDISPERSED):
            warnings.warn(
                f"The counts of {name!r} add up to {total:.2g}, so a posterior may be narrower "
                "than float32 can hold, and its intervals wrong. Call numpyro.enable_x64() first.",
                stacklevel=2,
            )


def _observed_counts(term: Term) -> NDArray:
    """A term's data if they are counts, and otherwise nothing."""
    if term.factorised:
        return term.factorised.data.values
    if term.value is None or term.value.sites or term.family in ("gamma", "bernoulli"):
        return np.zeros(0)
    data = np.nan_to_num(term.value.constant.astype(float), posinf=0, neginf=0)
    if term.family in COUNT_FAMILIES:
        return np.broadcast_to(data, term.shape)
    return np.maximum(data, 0) if (data == np.floor(data)).all() else np.zeros(0)


def _noise(program: Program, term: Term, counts: NDArray) -> float:
    """About how far float32's rounding moves the term's log density."""
    if term.name == TOPIC_COUNTS and term.family == "poisson":
        return _rounding(document_lengths(program.topics.data))
    if term.value is None:  # A layer's other tables have densities in which nothing cancels.
        return 0.0
    # The rounding of a value that the counts share adds up over all of them.
    shared = _ROUNDING * counts.sum()
    if term.factorised:
        return max(shared, _rounding(counts))
    if term.family in COUNT_FAMILIES:
        return max(shared, _rounding(counts), _of_totals(term, counts))
    roots = [node for node in (*term.nodes, term.value) if node.sites or term.family != "other"]
    is_prior = term.name in program.sites
    if is_prior and term.family == "other" and all(n.name != "lgamma" for n in ancestors(roots)):
        return 0.0
    size = math.prod(term.shape)
    each = (_rounding(x) * math.sqrt(max(size / x.size, 1)) for x in _constants(roots) if x.size)
    return max([shared, *each])


def _rounding(sizes: NDArray) -> float:
    """The error of a sum of terms n log n that are rounded independently."""
    sizes = np.abs(np.asarray(sizes, float))
    sizes = sizes[sizes < 1e20]  # A larger number stands for infinity, or for a missing value.
    return _ROUNDING * float(np.linalg.norm(sizes * np.log1p(sizes)))


def _of_totals(term: Term, counts: NDArray) -> float:
    """The same for the totals that a density takes where its arguments are shared."""
    sizes = counts if term.family == "poisson" else np.minimum(counts, 20)
    shape = np.broadcast_shapes(*(product.shape for product in term.arguments.values()))
    totals = [sizes.sum(tuple(axis for axis, n in enumerate(shape) if n == 1))]
    if sum(n > 1 for n in term.shape) > 1:
        totals += [
            np.moveaxis(sizes, axis, 0).reshape(n, -1).sum(1).max(initial=0)
            for axis, n in enumerate(term.shape)
            if n > 1
        ]
    return max(map(_rounding, totals))


def _constants(roots: Sequence[Node]) -> Iterator[NDArray]:
    """The numbers that enter the arithmetic of `roots`."""
    pending, seen = list(roots), set(roots)
    while pending:
        node = pending.pop()
        if not jnp.issubdtype(node.dtype, jnp.number):
            continue
        if node.literal is not None:
            yield np.asarray(node.literal)
        inputs = node.inputs[_SIZED.get(node.name, slice(None))]
        if node.name in ("min", "max"):
            inputs = tuple(each for each in inputs if each.sites or each.shape)
        pending += [each for each in inputs if each not in seen]
        seen.update(inputs)


class Doubled:
    """The twin of a sampler, behind the same `init` and `sweep`.

    `derive(args, kwargs)` makes a sampler of the model.
    """

    def __init__(self, derive: Callable[[tuple, Any], Any], args: tuple, kwargs: Any) -> None:
        for _ in range(2):
            # JAX reuses the 32-bit copy of a NumPy array for as long as anything holds that copy.
            gc.collect()
            try:
                with jax.enable_x64(True), warnings.catch_warnings(action="ignore"):
                    self._twin = derive(*with_arrays(np.copy, (args, dict(kwargs))))
                    jax.eval_shape(self._evaluate)
            except TypeError as error:
                cause = error
                jax.clear_caches()
            else:
                gc.collect()
                return
        raise UnsupportedModelError(
            "The data are too large for 32 bits, and the model mixes 32 bits with 64 when it is "
            "read with more. Call numpyro.enable_x64() before you make any array."
        ) from cause

    def _evaluate(self) -> None:
        program = self._twin.program
        values = Values(program.sites, initial_sites(program, {}))
        for node in (node for term in program.terms.values() for node in term.nodes):
            if values.plain(node).dtype != node.dtype:
                raise TypeError("A constant of the model has kept its 32 bits.")

    def init(self, of: Any, rng_key: Array, inputs: Inputs, given: Mapping[str, Any]) -> Any:
        twin = self._like(of)

        def init(rng_key: Array, inputs: Inputs, given: Mapping[str, Any]) -> NBGibbsState:
            return self._inside(twin.init(rng_key, self._widened(inputs), given))

        return in_double(init, rng_key, inputs, dict(given))

    def sweep(self, of: Any, state: NBGibbsState, inputs: Inputs) -> NBGibbsState:
        twin = self._like(of)

        def sweep(state: NBGibbsState, inputs: Inputs) -> NBGibbsState:
            inputs = self._widened(inputs)
            first = jax.eval_shape(twin.init, state.rng_key, inputs, {})
            state = jax.tree.map(_as_type_of, state, first)
            return self._inside(twin.sweep(state, inputs))

        return in_double(sweep, state, inputs)

    def _like(self, sampler: Any) -> Any:
        """The twin, with what a run has set on the sampler since it was made."""
        self._twin.engine, self._twin.num_warmup = sampler.engine, sampler.num_warmup
        return self._twin

    def _widened(self, inputs: Inputs) -> Inputs:
        nodes = self._twin.program.observed
        observed = {name: _as_type_of(x, nodes[name]) for name, x in inputs.observed.items()}
        return inputs._replace(observed=observed)

    def _inside(self, state: NBGibbsState) -> NBGibbsState:
        """With draws that will not round to the edge of their support."""
        limits, z = jnp.finfo(jnp.float32), dict(state.z)
        highest = {"log": limits.max, "log_simplex": 1.0, "logit": 1 - limits.epsneg}
        for name, site in self._twin.program.sites.items():
            if name in z and site.scale in highest:
                z[name] = jnp.clip(z[name], limits.tiny, highest[site.scale])
        return state._replace(z=z)


def _as_type_of(value: Array, other: Any) -> Array:
    return value if value.dtype == other.dtype else value.astype(other.dtype)
