"""The keywords that every layer and every zoo model takes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpyro.distributions as dist
from jax.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class Options:
    """`poisson_factors` describes each."""

    eta: ArrayLike | dist.Distribution | str = 0.05
    burstiness: ArrayLike | dist.Distribution | str | None = None
    prevalence: str | None = None
    seed_words: Mapping[str, Iterable[str]] | None = None
    fixed_topics: Any = None
    fixed_num_topics: bool = False
    batch: str | None = None
    content: str | None = None
    exposure: Any = None

    @property
    def scales(self) -> dict[str, Any]:
        """Those of the multipliers of the rate that are given."""
        given = {"batch": self.batch, "content": self.content, "exposure": self.exposure}
        return {name: value for name, value in given.items() if value is not None}

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Options":
        known = [option.name for option in fields(cls)]
        if unknown := [name for name in given if name not in known]:
            raise TypeError(
                f"A layer has no keyword {unknown[0]!r}. Its options are {', '.join(known)}."
            )
        return cls(**given)
