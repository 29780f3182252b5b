"""The update rules, and what is needed to write one.

A rule is a function that takes the `Draft` of a plan, and yields an `Update` for each site that it
fits. `Draw` makes an update of a plain function. `nbp.with_rules` attaches rules to a model.
"""

from ._density import joint_change, terms_of
from ._draft import Draft, Rule, reading
from ._own import Draw, log_ratio, requiring_rules_of, rules_of, with_rules
from ._update import Changes, Context, Moved, Stage, Step, TokenMove, Update
from ._uses import NoRule
from .blocks._planning import joint_blocks
from .blocks._regression import regressions
from .conjugate._beta_shape import beta_shapes
from .conjugate._gate import Gate, gates
from .conjugate._hierarchy import hierarchies
from .conjugate._probability import probabilities
from .conjugate._proposal import proposals
from .discrete._augmentation import augmentations
from .discrete._enumeration import gumbel
from .discrete._labels import labels
from .discrete._mixtures import Mixture, mixtures_of
from .factors._rescaling import rescalings
from .factors._sharing import factorisations
from .fallback._flip import flips
from .fallback._nuts import Nuts, nuts
from .fallback._slice import slices
from .moves._gated_blocks import gated_blocks
from .moves._ridge import ridges
from .moves._summed_gate import summed_gates
from .moves._total_ridge import total_ridges
from .networks._network import Network
from .networks._sums import networks as sums_and_chains

__all__ = ["Context", "Draft", "Draw", "Moved", "NoRule", "Step", "Update", "log_ratio"]
