"""A readable account of the sampler derived for a model."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..rules import Stage, Step, TokenMove
from ..zoo import Model, resolve_model
from ._sampler import Sampler

_WIDTH = 46


class SiteShape(NamedTuple):
    """One row of the table of sites."""

    site: str
    shape: tuple[int, ...]
    topic_axes: tuple[int, ...]  # counted from 0
    unaligned: str = ""  # why the aligned posterior leaves the site out


@dataclass(frozen=True, repr=False)
class Explanation:
    """`steps` holds a (site, update, reason) for each update, in sweep order.

    `sites` holds each site's shape and topic axes, and `identified` the topics that the model tells
    apart from all others.
    """

    steps: tuple[Step, ...]
    sites: tuple[SiteShape, ...] = ()
    identified: tuple[int, ...] = ()

    def __repr__(self) -> str:
        parts = [_table([("site", "update", "reason"), *self.steps])]
        if self.sites:
            parts.append(_table([("site", "shape", "topic axes"), *map(_shape_row, self.sites)]))
        if self.identified:
            numbers = ", ".join(map(str, self.identified))
            parts.append(textwrap.fill(f"Topics that keep their identity: {numbers}.", 2 * _WIDTH))
        return "\n\n".join(parts)


def _shape_row(row: SiteShape) -> tuple[str, str, str]:
    axes = ", ".join(map(str, row.topic_axes)) or "none"
    return row.site, str(row.shape), f"not aligned: {row.unaligned}" if row.unaligned else axes


def _table(rows: Sequence[tuple[str, str, str]]) -> str:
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

    A second table gives each site's shape, and which of its axes are proved to run over topics.
    `args` and `kwargs` are the model's own.

    Examples
    --------
    >>> print(nbp.explain("gamma_nb", corpus, num_topics=100))
    """
    sampler = Sampler(resolve_model(model), args, kwargs, engine=engine)
    moves, steps = (
        [s for u in sampler.plan if isinstance(u, TokenMove) == first for s in _steps(sampler, u)]
        for first in (True, False)
    )
    symmetry = sampler.symmetry
    sites = tuple(
        SiteShape(
            name,
            node.shape,
            tuple(axis + len(node.shape) for axis in symmetry.topic_axes.get(name, ())),
            symmetry.unaligned.get(name, ""),
        )
        for name, node in sampler.program.nodes.items()
    )
    alone = np.flatnonzero((np.bincount(symmetry.classes) == 1) & symmetry.classes.any())
    return Explanation((*moves, *_token_steps(sampler), *steps), sites, tuple(map(int, alone)))


def _steps(sampler: Sampler, stage: Stage) -> list[Step]:
    if (rule := sampler.origins.get(id(stage))) is None:
        return stage.steps()
    reasons = ((step, filter(None, [f"your rule {rule}", step.reason])) for step in stage.steps())
    return [step._replace(reason=": ".join(parts)) for step, parts in reasons]


def _token_steps(sampler: Sampler) -> list[Step]:
    if not sampler.program.has_topics:
        return []
    kept = " and ".join(sampler.program.kept)
    said = sampler.engine.describe(kept, lambda: sampler.has_factored_weights(sampler.inputs()))
    return [Step("tokens", *said)]
