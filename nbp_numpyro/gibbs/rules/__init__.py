"""The update rules. A rule takes the draft of a plan, and yields updates for the sites it fits."""

from ._beta_shape import beta_shapes
from ._draft import Draft
from ._flip import flips
from ._gate import Gate, gates
from ._gated_blocks import gated_blocks
from ._hierarchy import hierarchies
from ._network import Network
from ._nuts import Nuts, nuts
from ._optimise import parameters
from ._probability import probabilities
from ._proposal import proposals
from ._regression import regressions
from ._ridge import ridges
from ._slice import slices
from ._summed_gate import summed_gates
from ._sums import networks
from ._unit_start import unit_starts
from ._update import Context, Step, TokenMove, Update

# The first rule that fits takes a site, and a sweep runs the updates in this order. Any order is
# exact. This one lets the probabilities settle before the dispersions use them.
# Saved fits list their rules by name, so a rule keeps its name.
RULES = (
    summed_gates,
    gates,
    gated_blocks,
    probabilities,
    networks,
    unit_starts,
    hierarchies,
    proposals,
    beta_shapes,
    ridges,
    regressions,
    flips,
    slices,
    nuts,
    parameters,
)

__all__ = [
    "RULES",
    "Context",
    "Draft",
    "Gate",
    "Network",
    "Nuts",
    "Step",
    "TokenMove",
    "Update",
    "networks",
]
