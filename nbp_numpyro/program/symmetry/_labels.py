"""Labels that can swap places without changing the density, as a mixture's components can."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Labels(NamedTuple):
    """One set of exchangeable labels, and how each site follows a permutation of them."""

    name: str  # of their dimension in a result
    classes: tuple[int, ...]  # for each label, the first with which it is exchangeable
    axes: Mapping[str, tuple[int, ...]]  # each site's axes that run over them, from the end
    values: tuple[str, ...] = ()  # the sites whose values are labels
    unaligned: Mapping[str, str] = {}  # why a site that depends on them cannot be permuted
    # With two labels, the sites x that a swap turns into c - x, with their c.
    mirrored: Mapping[str, float] = {}

    def applied(self, name: str, value: NDArray, order: NDArray) -> NDArray:
        """A site's value once label `order[k]` has become label k."""
        for axis in self.axes.get(name, ()):
            value = np.take(value, order, axis)
        if name in self.values:
            return np.argsort(order).astype(value.dtype)[value.astype(int)]
        return self.mirrored[name] - value if name in self.mirrored and order[0] else value
