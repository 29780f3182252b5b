"""The update rules. A rule takes the draft of a plan, and yields updates for the sites it fits."""

from ._density import joint_change, terms_of
from ._draft import Draft
from ._update import Changes, Context, Step, TokenMove, Update
from .blocks._regression import regressions
from .conjugate._beta_shape import beta_shapes
from .conjugate._gate import Gate, gates
from .conjugate._hierarchy import hierarchies
from .conjugate._probability import probabilities
from .conjugate._proposal import proposals
from .fallback._flip import flips
from .fallback._nuts import Nuts, nuts
from .fallback._slice import slices
from .moves._gated_blocks import gated_blocks
from .moves._ridge import ridges
from .moves._summed_gate import summed_gates
from .networks._network import Network
from .networks._sums import networks as sums_and_chains
