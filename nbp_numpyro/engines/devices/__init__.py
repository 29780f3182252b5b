"""Where a run's arrays live: on one device, or on several, of one host or many."""

from ._hosts import connect_hosts, gather_bytes, reporting_lost_hosts
from ._mesh import MeshPlacement
from ._placement import Placement
