"""The token step, and the devices and hosts on which it runs. `Engine` says what a step offers."""

from ._choice import check_engine, default_platform, make_engine, needs_cpu
from ._engine import Engine, Guess, check_cells
from ._summed import Landscape, prior_shapes
from ._tokens import FIXED_MASS, REPEAT, Assigned, Tokens, Weights, is_factored, tokens_of
from ._weights import dispersion_of, of_learned_topics, token_log_likelihood, weights_of
from .cells import CellSteps, cell_steps, choose, running_sums
from .collapsed import move_blocks
from .devices import MeshPlacement, Placement, connect_hosts, gather_bytes, reporting_lost_hosts
from .entries import ScaledEngine
from .tables import bursts, term_counts, topic_counts
