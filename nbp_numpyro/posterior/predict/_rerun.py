"""A fit's model, run again up to its layer on other documents, at the fit's draws."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from ..._caching import caching
from ..._threads import ignoring
from ...corpus import Corpus
from ...distributions import THREEFRY, Stream
from ...engines import Weights, weights_of
from ...program import (
    Program,
    Values,
    at_prior_mean,
    carried_on,
    constants_of,
    initial_sites,
    prior_terms,
    read_model,
)
from ...runs import Call, Snapshot
from ...zoo import MetadataError, resolve_model
from ..align._topics import Alignment, spaced
from ._priors import PRIOR_DRAWS, Prior, averaged, matching_mass, shares_of, typical_rows

_CELL_BUDGET, _MIN_DRAWS = 200e6, 8  # documents x slots x draws, unless that leaves fewer draws
_FUTURES = 100, 200  # the fewest and the most in a forecast


class CannotRerun(Exception):
    """The model's prior is not to be had for these documents. The message says why."""


@dataclass(frozen=True, eq=False, repr=False)
class _Rerun(Corpus):
    """Tells a formula from which documents to learn its levels, knots and centres."""

    _fitted: Corpus | None = None


class Rerun:
    """Evaluates the prior on theta of any documents that follow, or rearrange, the fitted ones.

    A site that has an entry for each document is unknown for a new one. It takes its prior mean,
    or the fitted documents' mean where its prior is fixed, since that may be vague.
    A gamma chain that later periods make longer runs on from the fitted rows.
    """

    @caching()
    def __init__(self, alignment: Alignment, call: Call) -> None:
        self._alignment, self._record, self._call = alignment, alignment.record, call
        if call.corpus_name is None:
            raise CannotRerun("its corpus is not one of the model's arguments")
        corpus = self._record.corpus
        self.program = self.read(corpus)
        longer = self.read(corpus._take(np.r_[: corpus.num_documents, 0]))
        self._needed = _needed(self.program)
        self._own_axes = {
            name: tuple(np.flatnonzero(np.not_equal(site.node.shape, _shape(longer, name))))
            for name, site in self.program.sites.items()
            if name in self._needed
        }
        self._require_the_fitted_model()

    @caching()
    def read(self, corpus: Corpus) -> Program:
        parts = {field.name: getattr(corpus, field.name) for field in fields(Corpus)}
        documents = _Rerun(**parts, _fitted=self._record.corpus)
        try:
            with ignoring():  # The fit has given them.
                model = resolve_model(self._call.model)
                return read_model(model, *self._call.given(documents), until_layer=True)
        except MetadataError:
            raise
        except Exception as error:
            raise CannotRerun(
                f"the model fails on other documents than the fitted ones ({error!r}). Let it "
                "take all that it knows of a document from corpus.metadata"
            ) from error

    def _require_the_fitted_model(self) -> None:
        record, layer = self._record, self.program.topics
        other = CannotRerun(
            "the model or its keywords are not those of the fit. Pass the same as to nbp.fit"
        )
        if layer is None or layer.num_topics != record.num_topics:
            raise other
        for name, axes in self._own_axes.items():
            shape = self.program.sites[name].node.shape
            if len(axes) > 1 or any(shape[axis] != layer.shape[0] for axis in axes):
                raise CannotRerun(f"its site {name!r} ties the documents to each other")
            if name in record.kept_sites and record.kept_sites[name].shape[2:] != shape:
                raise other
            if name not in record.kept_sites and not axes:
                raise CannotRerun(f"the fit has no draws of the site {name!r}")
        # Unless theta is kept, the fit holds the prior that the model gave its own documents.
        if self._needed <= set(record.kept_sites) and record.coupled == (layer.kind != "poisson"):
            sites = {name: record.kept_sites[name][0, 0] for name in self._needed}
            values = Values(self.program.sites, initial_sites(self.program, sites))
            found, held = _as_snapshot(self.program, values), record.snapshot(0, 0)
            if not np.allclose(found.dispersion(), held.dispersion(), rtol=1e-2, atol=1e-6):
                raise other

    @caching()
    def prior(self, program: Program, rows: Any, most: float = PRIOR_DRAWS) -> Prior:
        """(row, topic) that of the documents `rows` of `program`, from about `most` draws."""
        affordable = max(_CELL_BUDGET / np.prod(program.topics.shape), _MIN_DRAWS)
        places = spaced(math.prod(self._alignment.slots.shape[:2]), min(most, affordable))
        with jax.default_matmul_precision("highest"):
            return averaged(self._priors(program, rows, places, None))

    @caching()
    def futures(self, program: Program, rows: Any, seed: int) -> list[tuple[Prior, NDArray]]:
        """Priors over slots with their draws' topics' slots, where new periods are drawn."""
        count = int(np.clip(_CELL_BUDGET / np.prod(program.topics.shape), *_FUTURES))
        places = np.arange(count) * math.prod(self._alignment.slots.shape[:2]) // count
        with jax.default_matmul_precision("highest"):
            return list(
                self._priors(
                    program, rows, places, Stream.at(jax.random.key(seed, impl=THREEFRY), 0)
                )
            )

    def _growth(self, program: Program, is_drawn: bool) -> dict[str, Callable]:
        """For each site that is new or longer, a function of the values that fills it in."""
        firsts = {}
        for name, axes in self._own_axes.items():
            shape, found = list(self.program.sites[name].node.shape), _shape(program, name)
            for axis in axes:
                shape[axis] = program.topics.shape[0]
            is_chain = not axes and name in program.terms and program.terms[name].is_chain
            if is_chain and found[0] > shape[0]:
                firsts[name], shape[0] = shape[0], found[0]
            if found != tuple(shape):
                raise CannotRerun(
                    f"they change the shape of the site {name!r}, as a new group or level does"
                )
        for name in sorted(_needed(program) - set(self.program.sites)):
            if program.sites[name].scale != "log":
                raise CannotRerun(f"the model declares the site {name!r} only for some documents")
            firsts[name] = 0

        def grow(name: str, free: dict, stream: Stream) -> jax.Array:
            values, own = Values(program.sites, free), stream if is_drawn else None
            return carried_on(program.terms[name], values, firsts[name], own)

        return {name: jax.jit(partial(grow, name)) for name in firsts}

    def _priors(
        self, program: Program, rows: Any, places: NDArray, stream: Stream | None
    ) -> Iterator[tuple[Prior, NDArray]]:
        alignment, typical = self._alignment, typical_rows(self._alignment)
        growth, start = self._growth(program, stream is not None), initial_sites(program, {})
        for turn, place in enumerate(places):
            chain, draw = divmod(place, len(alignment.numbers))
            number, own = alignment.numbers[draw], stream and stream.branch(turn)
            growing = {
                name: partial(grow, stream=own and own.branch(i))
                for i, (name, grow) in enumerate(growth.items())
            }
            values = self._values(program, start, (chain, number), typical, growing)
            snapshot = _as_snapshot(program, values)
            prior = Prior(snapshot.dispersion(rows), snapshot.scale(rows))
            if program.topics.kind == "poisson":
                mass = self._mass(chain, number)
                prior = prior._replace(dispersion=mass * shares_of(prior.dispersion))
            yield prior, alignment.slots[chain, draw]

    def _mass(self, chain: int, number: int) -> float:
        """How closely the fitted documents' theta, where the model gives it, follows its prior."""
        record, program, typical = self._record, self.program, typical_rows(self._alignment)
        start = initial_sites(program, {})
        values = self._values(program, start, (chain, number), typical, {})
        means = shares_of(_as_snapshot(program, values).dispersion(typical))
        return matching_mass(means, shares_of(record.snapshot(chain, number).dispersion(typical)))

    def _values(
        self, program: Program, start: dict, draw: tuple, typical: NDArray, growing: dict
    ) -> Values:
        values, stored = Values(program.sites, start), self._record.kept_sites
        for name, site in program.sites.items():
            axes = self._own_axes.get(name)
            if name in growing:
                if axes is not None:
                    fitted = site.free(jnp.asarray(stored[name][draw]))
                    values = values.updated({name: start[name].at[: len(fitted)].set(fitted)})
                free = growing[name](values.free)
            elif axes is None:
                continue
            elif not axes:
                free = site.free(jnp.asarray(stored[name][draw]))
            elif name in stored and self._has_fixed_prior(name, int(axes[0])):
                mean = stored[name][draw].take(typical, axes[0]).mean(axes[0], keepdims=True)
                plain = jnp.broadcast_to(jnp.asarray(mean, float), site.node.shape)
                free = plain if site.scale == "binary" else site.free(plain)
            else:
                free = at_prior_mean(site, values)
            values = values.updated({name: free})
        return values

    def _has_fixed_prior(self, name: str, axis: int) -> bool:
        """Whether a site's prior is the same in all draws, and for all documents."""
        term, size = self.program.terms.get(name), self.program.sites[name].node.shape[axis]
        if term is None:
            return True
        is_even = all(size not in table.shape for table in constants_of([term]))
        return is_even and not set(term.parents) - {name}


def _needed(program: Program) -> set[str]:
    return {name for term in prior_terms(program) for name in term.parents}


def _shape(program: Program, name: str) -> tuple[int, ...]:
    if name not in program.sites:
        raise CannotRerun(f"the model declares the site {name!r} only for some documents")
    return program.sites[name].node.shape


def _as_snapshot(program: Program, values: Values) -> Snapshot:
    """A draw with a prior and no tokens."""
    weights = weights_of(program, jnp.ones(program.topics.shape[0]), values)
    none: Any = None
    return Snapshot(none, 0, none, Weights(*jax.tree.map(np.asarray, tuple(weights))), True)
