"""A NumPyro model read into sites, terms and axes, or refused."""

from ._counts import SUM_ROW, Bursts, Counts, Dense, Observed, Piece, Seats
from ._documents import constants_of, prior_terms, reads_documents
from ._graph import Node, common_index
from ._handlers import supplying
from ._index import (
    Index,
    Shape,
    as_log,
    identity,
    log_product,
    log_sum_along,
    log_sum_by,
    pick,
    pick_index,
    sum_by,
    with_rank,
)
from ._large import Large
from ._parts import unwrapped
from ._points import at_prior_mean, carried_on, initial_sites
from ._product import Factor, Product
from ._program import REPEATS, TERM_COUNTS, TOPIC_COUNTS, Program, UnsupportedModelError, refusal
from ._reading import read_model
from ._signs import least
from ._sums import Summand, summands_of
from ._symmetry import Symmetry, symmetry_of
from ._terms import COUNT_FAMILIES, LINKS, Family, Term, log_density, log_hazard, row_totals
from ._units import Units, with_mean_activities
from ._values import Site, Values
