"""Running chains: settings, segments, progress, checkpoints and the saved format."""

from ._arguments import check_integer
from ._job import Job
from ._record import Record, Snapshot, bounded_exp
from ._run import Schedule
from ._sampling import TruncationWarning, sample
from ._storage import Saved, read_saved, write_saved
