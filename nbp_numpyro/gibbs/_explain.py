"""A readable account of the sampler derived for a model."""

import textwrap
from dataclasses import dataclass
from typing import Any

from ..zoo import Model, resolve_model
from ._sampler import Sampler
from .rules import Step

_WIDTH = 46


@dataclass(frozen=True, repr=False)
class Explanation:
    """`steps` holds a (site, update, reason) for each update, in sweep order."""

    steps: tuple[Step, ...]

    def __repr__(self) -> str:
        rows = [Step("site", "update", "reason"), *self.steps]
        cells = [[textwrap.wrap(text, _WIDTH) or [""] for text in row] for row in rows]
        widths = [max(len(line) for row in cells for line in row[i]) for i in range(3)]
        cells.insert(1, [["-" * width] for width in widths])
        return "\n".join(
            "  ".join(
                "".join(cell[i : i + 1]).ljust(w) for cell, w in zip(row, widths, strict=True)
            ).rstrip()
            for row in cells
            for i in range(max(map(len, row)))
        )


def explain(model: str | Model, *args: Any, engine: str = "auto", **kwargs: Any) -> Explanation:
    """Which update each site gets, in sweep order, and the reason for any fallback or slow path.

    `args` and `kwargs` are the model's own.

    Examples
    --------
    >>> print(nbp.explain("gamma_nb", corpus, num_topics=100))
    """
    sampler = Sampler(resolve_model(model), args, kwargs, engine=engine)
    steps = [step for update in sampler.plan for step in update.steps()]
    return Explanation((*_token_steps(sampler), *steps))


def _token_steps(sampler: Sampler) -> list[Step]:
    if sampler.layer is None:
        return []
    if sampler.engine.name == "blocked":
        return [Step("tokens", "blocked: draw theta and the atoms, then every token's topic")]
    if sampler.has_factored_weights(sampler.inputs()):
        return [Step("tokens", "collapsed: theta and phi integrated out")]
    reason = "the dispersion or the probability is not a document's part times a topic's part"
    return [Step("tokens", "collapsed, by the slower general path", reason)]
