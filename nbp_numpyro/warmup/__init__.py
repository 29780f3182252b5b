"""What only helps the warm-up, and need not be exact: starts, the search and fitted parameters."""

from ._dispersal import dispersed_sites
from ._factor_start import found_factors
from ._glide import glide
from ._mixture_start import mixture_starts
from ._optimise import parameters
from ._searching import LastSearch, searched, slots_of, with_tokens
from ._start import LEARNED_ETA, Start, resolve_start
from ._unit_start import unit_starts
from .search import (
    MOST_TOPICS,
    NUM_SEARCHES,
    Found,
    FoundIn,
    Refit,
    Replication,
    Slots,
    find_topics,
    replicate,
    thinned,
)
