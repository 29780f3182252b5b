"""What a record says of the program that made it."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..program import Program, Site

_MOST_CELLS = 10**6
EXPOSURE = "layer_exposure"  # among the observed data


def observed_of(program: Program) -> dict[str, NDArray]:
    """The data of each observed site. A `numpyro.factor` is observed too, and has none.

    A large factorised site is left to the model's arguments, which may hold it as a sparse array.
    """
    nodes = {
        name: node
        for name, node in program.observed.items()
        if not node.sites
        and (name not in program.factorised or math.prod(node.shape) <= _MOST_CELLS)
    }
    found = {name: np.asarray(node.constant) for name, node in nodes.items()}
    if program.scales and program.scales.exposure is not None:
        found[EXPOSURE] = program.scales.exposure
    return {name: data for name, data in found.items() if data.size}


def seen_of(program: Program) -> dict[str, NDArray]:
    """For each observed site that a mask covers in part, which of its entries count."""
    found = {}
    for name, data in observed_of(program).items():
        weights = program.terms[name].weights if name in program.terms else None
        if weights is not None and not weights.sites and not weights.constant.all():
            found[name] = np.broadcast_arrays(weights.constant != 0, data)[0].copy()
    return found


def factorisations_of(program: Program) -> tuple[dict[str, Any], ...]:
    return tuple(
        {
            "name": each.name,
            "is_layer": each.layer is not None,
            "kind": each.kind,
            "axes": {name: int(length) for name, length in each.axes.items()},
            "num_topics": int(each.num_topics),
            "num_fixed": 0 if each.fixed is None else len(each.fixed),
            "prevalence": each.layer and each.layer.prevalence,
            "has_exposure": each.exposure is not None
            or bool(each.scales and each.scales.exposure is not None),
            "factors": [
                {"role": law.role, "axes": list(law.axes), "law": law.law, "site": law.site}
                for law in each.factors
            ],
        }
        for each in program.factorisations
    )


def kind_of(site: Site | None, free: Any) -> str:
    """As in `SiteRecord.kinds`. `free` has the shape and type in which the sampler holds it."""
    if site is None:
        return "deterministic"
    if site.is_parameter:
        return "parameter"
    if not np.issubdtype(free.dtype, np.floating):
        return "discrete"
    is_plain = site.scale != "log_simplex" and free.shape == site.node.shape
    return "continuous" if is_plain else "constrained"
