"""Which topics a model tells apart.

It does so by tying a topic to particular documents, terms or observations: through labels, seed
words, fixed probabilities or known coefficients. A prior that only favours some topics does not,
since chains still put the same topic in different places.
"""

from collections.abc import Iterator, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from .._points import at_prior_mean, initial_sites
from .._program import TERM_COUNTS, TOPIC_COUNTS, Program
from ..algebra._terms import LINKS, log_density
from ..algebra._values import Values

_CLOSED = -50.0  # stands for the log of 0
_TOLERANCE = 1e-5  # of a root mean square difference, above float32's rounding
_SKETCH = 6  # random directions in which two topics are compared


def topic_classes(program: Program, axes: Mapping[str, tuple[int, ...]]) -> NDArray:
    """(topic,) for each, the first topic that it is exchangeable with. `axes` run over topics."""
    values, rng = _even_values(program), np.random.default_rng(0)
    sketches = np.hstack(
        [
            table @ rng.normal(size=(table.shape[1], _SKETCH)) / np.sqrt(table.shape[1])
            for table in (*_priors(program, values), *_pulls(program, values, axes))
        ]
    )
    classes = np.full(program.topics.num_topics, -1)
    for topic in range(len(classes)):
        if classes[topic] < 0:
            is_alike = np.abs(sketches - sketches[topic]).max(1) <= _TOLERANCE
            classes[is_alike & (classes < 0)] = topic
    return classes


def _even_values(program: Program) -> Values:
    """A point that favours no topic unless the priors do."""
    values = Values(program.sites, initial_sites(program, {}))
    for name, site in program.sites.items():
        free = (
            jnp.zeros_like(values.free[name]) if site.is_parameter else at_prior_mean(site, values)
        )
        # A slope of exactly 0 would hide what it multiplies.
        is_slope = site.scale == "transformed" and free.size == 1
        values = values.updated({name: free + 0.3 if is_slope else free})
    return values


def _profiles(logs: NDArray, shape: tuple[int, ...]) -> NDArray:
    """(topic, entry) logs about each topic's mean, so that only their pattern counts."""
    logs = np.broadcast_to(np.asarray(logs, float), (shape[0], logs.shape[1]))
    is_open = np.isfinite(logs)
    means = np.where(is_open, logs, 0).sum(1) / np.maximum(is_open.sum(1), 1)
    return np.where(is_open, logs - means[:, None], _CLOSED)


def _priors(program: Program, values: Values) -> Iterator[NDArray]:
    term, fixed = program.terms[TOPIC_COUNTS], program.topics.fixed
    for role, product in term.arguments.items():
        logs = term.logit(values) if role in LINKS else values.log(product)
        yield _profiles(np.asarray(logs).T, term.shape[::-1])
    if TERM_COUNTS in program.terms:
        term = program.terms[TERM_COUNTS]
        yield _profiles(np.asarray(values.log(*term.arguments.values())), term.shape)
    if fixed is not None:
        yield np.minimum(np.arange(program.topics.num_topics), len(fixed))[:, None].astype(float)


def _pulls(
    program: Program, values: Values, axes: Mapping[str, tuple[int, ...]]
) -> Iterator[NDArray]:
    """(topic, entry) gradients of the observed sites' density, for each site over topics."""
    terms = [program.terms[name] for name in program.observed]
    terms = [term for term in terms if term.label != "Unit"]  # A factor is part of the prior.
    pulled = {
        name: free
        for name, free in values.free.items()
        if len(axes.get(name, ())) == 1
        and free.dtype != bool
        and free.shape == program.sites[name].node.shape
        and any(name in term.parents for term in terms)
    }
    if not pulled:
        return
    counts = program.observed_counts({})

    def density(free: dict[str, jax.Array]) -> jax.Array:
        moved = values.updated(free)
        each = (log_density(term, moved, counts.get(term.name), term.shape) for term in terms)
        return sum((piece.total() for pieces in each for piece in pieces), jnp.zeros(()))

    for name, gradient in jax.jit(jax.grad(density))(pulled).items():
        table = np.moveaxis(
            np.nan_to_num(np.asarray(gradient, float), posinf=0, neginf=0), axes[name][0], 0
        )
        yield table.reshape(len(table), -1) / max(np.abs(table).max(), 1.0)
