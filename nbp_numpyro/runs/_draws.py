"""What a run of any program keeps, as plain NumPy arrays."""

from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

from numpy.typing import NDArray

from ..program import Labels


@dataclass(frozen=True, eq=False)
class Draws:
    """`sites`, `stats` and `info` hold every draw, as (chain, draw, ...).

    `stats` has the label-free traces of a layer. `dims` names the axes of each site after its
    plates, with None for an axis in no plate. `kept` numbers the draws that are kept whole.
    """

    sites: dict[str, NDArray]
    stats: dict[str, NDArray]
    dims: dict[str, tuple[str | None, ...]]
    kept: NDArray
    # What the updates reported, and "diverging". Files before format version 3 have none.
    info: dict[str, NDArray] = field(default_factory=dict, kw_only=True)
    observed: dict[str, NDArray] = field(default_factory=dict, kw_only=True)  # but for a layer's
    seen: dict[str, NDArray] = field(default_factory=dict, kw_only=True)  # where some are masked
    # Why a site that depends on exchangeable labels cannot be aligned.
    unaligned: dict[str, str] = field(default_factory=dict, kw_only=True)
    # Each factorisation's name, axes, number of topics and factors' laws, as JSON.
    factorisations: tuple[dict[str, Any], ...] = field(default=(), kw_only=True)

    @property
    def num_chains(self) -> int:
        return len(next(iter((self.info | self.stats).values())))

    @property
    def num_draws(self) -> int:
        return next(iter((self.info | self.stats).values())).shape[1]

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The pickles of earlier releases lack some fields."""
        empty: dict[str, Any] = {f.name: {} for f in fields(self) if f.default_factory is dict}
        vars(self).update(empty | state)


class Thinned(NamedTuple):
    """What is kept of a site that is too large to keep at every draw."""

    entries: NDArray  # (row, *its axes of labels) places in the flattened site
    traces: NDArray  # (chain, draw, *entries.shape)
    kept: NDArray  # (chain, kept, *site)
    mean: NDArray  # (chain, *site) over all draws
    variance: NDArray  # (chain, *site)


@dataclass(frozen=True, eq=False)
class SiteRecord(Draws):
    """The draws of a program that has no topics of a corpus. `kinds` lists its sites in order.

    A site is "continuous", "constrained" (some entries may be constant, as a Cholesky factor's),
    "discrete", "deterministic", or a "parameter" that is optimised.
    """

    kinds: dict[str, str]
    thinned: dict[str, Thinned]
    labels: tuple[Labels, ...]

    def label_axes(self, site: str) -> list[int]:
        return label_axes(self.labels, site)

    def has_loose_scale(self, site: str) -> bool:
        """Whether it is a table of gamma factors, whose scale another factor may offset."""
        laws = (law for each in self.factorisations for law in each["factors"])
        is_factor = any(law["site"] == site and law["law"] == "gamma" for law in laws)
        return is_factor and len(self.label_axes(site)) == 1 < len(self.dims.get(site, ()))


def label_axes(labels: tuple[Labels, ...], site: str) -> list[int]:
    """All the axes of a site that run over labels, counted from the end."""
    return sorted(axis for each in labels for axis in each.axes.get(site, ()))
