"""Checks that refuse a run before it starts."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..corpus import Corpus
from ..distributions import Stream
from ..engines import check_cells
from ..program import COUNT_FAMILIES, LINKS, TOPIC_COUNTS, Term, Values, initial_sites, log_density
from ._sampler import Sampler
from ._state import Inputs


def require_tokens(arguments: Iterable[Any]) -> None:
    if any(isinstance(each, Corpus) and each.num_tokens == 0 for each in arguments):
        raise ValueError(
            "The corpus has no tokens, so there is nothing to fit. "
            "Check its filters, or train on a larger fraction."
        )


def check_start(sampler: Sampler, inputs: Inputs, given: Mapping[str, Any]) -> None:
    """Refuse a start at which the model is undefined, since the chain would never leave it."""
    program = sampler.program
    if program.has_topics:
        _check_cells(sampler, inputs, program.topics.shape)
    # Products of positive constants and conjugate sites are valid by construction.
    terms = [term for term in program.terms.values() if given or _is_doubtful(sampler, term)]
    if not terms:
        return

    def verdicts(inputs: Inputs, stream: Stream | None) -> list[Array]:
        free = sampler.first_sites(stream, inputs, given) if stream else None
        # Without the barrier XLA would work out whole tables, slowly, while compiling.
        free = jax.lax.optimization_barrier(free or initial_sites(program, given))
        values = sampler.values(free, inputs)
        return [_is_defined(sampler, term, values, inputs) for term in terms]

    with jax.core.eval_context():
        valid = jax.device_get(jax.jit(verdicts)(inputs, None))
        if not all(valid):  # A chain starts at the fixed point only if it finds no other.
            valid = jax.device_get(jax.jit(verdicts)(inputs, Stream.at(jax.random.key(0), 0)))
    if not all(valid):
        raise ValueError(
            f"The model gives {terms[valid.index(False)].name!r} no probability where the chain "
            "starts: an argument is negative, NaN or out of range, or is 0 where there are counts. "
            "Check the covariates for missing values, or pass other starting values in init_params."
        )


def _check_cells(sampler: Sampler, inputs: Inputs, shape: tuple[int, int]) -> None:
    if math.prod(shape) >= 2**31 and not sampler.has_factored_weights(inputs):
        check_cells(*shape, "or fit fewer documents")
    sampler.engine.check_size(inputs.tokens)


def _is_doubtful(sampler: Sampler, term: Term) -> bool:
    def is_safe(role: str, node: Any, view: str) -> bool:
        if node.is_constant:
            return bool(
                np.all(node.constant > 0) and (role != "probs" or np.all(node.constant <= 1))
            )
        scale = node.site and sampler.program.sites[node.site].scale
        is_positive = scale in ("log", "log_simplex") and view == "value" and role != "probs"
        return is_positive or scale == "logit" or (scale == "binary" and view == "value")

    factors = [(role, f) for role, product in term.arguments.items() for f in product.factors]
    return term.family == "other" or not all(is_safe(role, f.node, f.view) for role, f in factors)


def _is_defined(sampler: Sampler, term: Term, values: Values, inputs: Inputs) -> Array:
    if term.family == "logarithmic":
        return jnp.isfinite(term.logit(values)).all()
    if term.family not in COUNT_FAMILIES or term.value is not None:
        counts = sampler.observed_counts(inputs).get(term.name)
        pieces = log_density(term, values, counts, (1,) * len(term.shape))
        return jnp.isfinite(sum(piece.total() for piece in pieces))
    logs = next(values.log(p) for role, p in term.arguments.items() if role not in LINKS)
    valid = (logs < jnp.inf).all()
    if term.family == "negative_binomial":
        valid &= jnp.isfinite(term.logit(values)).all()
    if term.name != TOPIC_COUNTS:
        return valid & (logs > -jnp.inf).all()
    return valid & ((logs > -jnp.inf).any(1) | (inputs.tokens.lengths == 0)).all()
