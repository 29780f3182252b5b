"""All the exchangeable labels of a program, but for the topics of a layer."""

from collections.abc import Callable, Iterable

import jax

from .._program import Program
from ._labels import Labels

FINDERS: tuple[Callable[[Program], Iterable[Labels]], ...] = ()


def labels_of(program: Program) -> tuple[Labels, ...]:
    with jax.core.eval_context():
        return tuple(labels for find in FINDERS for labels in find(program))
