"""How a distribution is put together, where its family does not say it all."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Form:
    """A distribution's arguments, by role, and its log density: arrays in a trace, and then nodes.

    All have the value's axes in front, so that an axis has one number in all of them. A mixture's
    `inner` form has one more, which runs over its components.
    """

    kind: str = field(metadata={"static": True})
    roles: dict[str, Any]
    log_prob: Any
    inner: "Form | None" = None

    def mapped(self, function: Callable[[Any], Any]) -> "Form":
        return jax.tree.map(function, self)
