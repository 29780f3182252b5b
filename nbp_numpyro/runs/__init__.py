"""Running chains: settings, segments, progress, checkpoints and the saved format."""

from ._arguments import check_integer
from ._call import Call
from ._draws import Draws, SiteRecord
from ._job import Job, Method
from ._judging import SMALL_SITE, WITH_LABELS, Limits, Traces, limits_of, traces_of
from ._memory import require_memory
from ._mixing import Mixing, diagnose, monte_carlo_error
from ._record import SIZES, Record, Snapshot, bounded_exp, draw_dirichlet
from ._relabelling import relabelled
from ._resume import require_same_model
from ._run import usable_cores
from ._sampling import TruncationWarning, complete
from ._schedule import Length, Schedule, Stop
from ._stopping import PRECISE, large_topics, search_length, share_drift, share_error
from ._storage import Saved, read_saved, write_saved
