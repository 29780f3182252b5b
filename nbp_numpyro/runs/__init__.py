"""Running chains: settings, segments, progress, checkpoints and the saved format."""

from ._arguments import check_integer
from ._call import Call
from ._job import Job, Method
from ._record import Record, Snapshot, bounded_exp, draw_dirichlet
from ._run import usable_cores
from ._sampling import TruncationWarning, sample
from ._schedule import Length, Schedule, Stop
from ._stopping import PRECISE, search_length
from ._storage import Saved, read_saved, write_saved
