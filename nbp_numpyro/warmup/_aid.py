"""A stage of the sweep that need not be exact, since it acts only during the warm-up."""

from typing import Any

import jax.numpy as jnp

from ..distributions import Stream
from ..rules import Changes, Context, Moved, Stage


class Aid(Stage):
    """A subclass has `act`, whose changes count only until the warm-up ends."""

    tunes_slowly = True

    def act(self, stream: Stream, context: Context, tuning: Any) -> tuple[Changes, Any]:
        raise NotImplementedError

    def __call__(self, stream: Stream, context: Context, tuning: Any) -> Moved:
        (changes, tuning), free = self.act(stream, context, tuning), context.values.free
        is_warming = context.sweep < context.num_warmup
        return Moved({n: jnp.where(is_warming, x, free[n]) for n, x in changes.items()}, tuning)
