"""The token step, and the devices and hosts on which it runs."""

from ._blocked import BlockedEngine
from ._blocks import move_blocks
from ._choice import CPU_ENGINES, check_engine, default_platform, make_engine
from ._counts import bursts, term_counts, topic_counts
from ._hosts import connect_hosts, gather_bytes, reporting_lost_hosts
from ._mesh import MeshPlacement
from ._placement import Placement
from ._tokens import FIXED_MASS, REPEAT, Assigned, Tokens, Weights, is_factored, tokens_of
from ._weights import dispersion_of, of_learned_topics, token_log_likelihood, weights_of
