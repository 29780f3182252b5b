"""The priors on theta and the topics at one draw of the sites, as the engines take them."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..program import (
    LINKS,
    REPEATS,
    TERM_COUNTS,
    TOPIC_COUNTS,
    Counts,
    Product,
    Program,
    Term,
    Values,
    log_density,
    log_product,
    log_sum_along,
    with_rank,
)
from ._tokens import FIXED_MASS, Weights

_LOG_MASS = math.log(FIXED_MASS)


def dispersion_of(term: Term) -> Product:
    """R: the dispersion, concentration or rate of the topic counts."""
    return next(product for role, product in term.arguments.items() if role not in LINKS)


def weights_of(program: Program, lengths: Array, values: Values) -> Weights:
    term = program.terms[TOPIC_COUNTS]
    num_documents, num_topics = term.shape
    parts = [with_rank(part, 2) for part in values.parts(dispersion_of(term))]
    by_cell = [part for part in parts if min(part.shape) > 1]
    by_document = [part for part in parts if part.shape[1] == 1]
    by_topic = [part for part in parts if part.shape[0] == 1 < part.shape[1]]
    is_mask = len(by_cell) == 1 and by_cell[0].dtype == bool
    if term.family == "negative_binomial":
        log_scale = -jnp.logaddexp(0.0, -term.logit(values))
    elif term.family == "poisson":
        log_scale = jnp.zeros((1, 1))
    else:
        log_scale = -jnp.logaddexp(log_sum_along(parts, term.shape, [1]), jnp.log(lengths[:, None]))
    return Weights(
        jnp.broadcast_to(log_product(by_document), (num_documents, 1)),
        jnp.broadcast_to(log_product(by_topic), (1, num_topics)),
        by_cell[0] if is_mask else log_product(by_cell) if by_cell else None,
        log_scale,
        *_etas(program, values),
        _burstiness(program, values),
    )


def _burstiness(program: Program, values: Values) -> Array | None:
    term = program.terms.get(REPEATS)
    return None if term is None else jnp.broadcast_to(term.logit(values), term.shape)


def _etas(program: Program, values: Values) -> tuple[Array, Array | None]:
    """The shared eta and the leading topics' own. A topic that is given has an enormous one."""
    if TERM_COUNTS not in program.terms or not program.has_topics:
        return jnp.zeros(1), None
    term, fixed = program.terms[TERM_COUNTS], program.topics.fixed
    own: list[Array] = []
    if fixed is not None:
        with np.errstate(divide="ignore"):
            own.append(jnp.asarray(np.log(fixed) + _LOG_MASS, float))
    first = 0 if fixed is None else len(fixed)
    if "phi" in program.kept:
        own.append(values.free[program.kept["phi"]][first:] + _LOG_MASS)
        return jnp.zeros(1), jnp.concatenate(own)
    eta = term.arguments["concentration"]
    if (last := eta.num_own_rows()) > first:
        logs = values.log(eta.rows(slice(first, last)))
        own.append(jnp.broadcast_to(logs, (last - first, term.shape[1])))
    return values.log(eta.rows(slice(-1, None)))[0], jnp.concatenate(own) if own else None


def of_learned_topics(program: Program, counts: Counts) -> Counts:
    """The (topic, term) counts that say something about eta: none of a fixed topic's."""
    fixed = program.topics.fixed
    return counts if fixed is None else counts.without_rows(len(fixed))


def token_log_likelihood(program: Program, values: Values, counts: Counts) -> Array:
    """log p(terms | assignments), with the topics integrated out unless they are given or kept."""
    term, fixed = program.terms[TERM_COUNTS], program.topics.fixed
    learned = of_learned_topics(program, counts)
    if "phi" in program.kept:
        pieces = [learned.times([values.free[program.kept["phi"]]])]
    else:
        pieces = log_density(term, values, learned, (1, 1))
    if fixed is not None:
        logs = jnp.asarray(np.log(np.maximum(fixed, np.finfo(np.float32).tiny)), float)
        pieces.append(counts.times([jnp.pad(logs, ((0, term.shape[0] - len(fixed)), (0, 0)))]))
    return sum((piece.total() for piece in pieces), jnp.zeros(()))
