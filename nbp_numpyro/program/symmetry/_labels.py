"""Labels that can swap places without changing the density, as a mixture's components can."""

from collections.abc import Mapping
from typing import NamedTuple


class Labels(NamedTuple):
    """One set of exchangeable labels, and how each site follows a permutation of them."""

    name: str  # of their dimension in a result
    classes: tuple[int, ...]  # for each label, the first with which it is exchangeable
    axes: Mapping[str, tuple[int, ...]]  # each site's axes that run over them, from the end
    values: tuple[str, ...] = ()  # the sites whose values are labels
    unaligned: Mapping[str, str] = {}  # why a site that depends on them cannot be permuted
