"""A NumPyro model read into sites, terms and axes, or refused."""

from ._factorisation import Factorisation, FactorLaw
from ._points import at_prior_mean, carried_on, initial_sites
from ._program import REPEATS, TERM_COUNTS, TOPIC_COUNTS, Program, UnsupportedModelError, refusal
from .algebra._cells import cell_density, is_cellwise
from .algebra._counts import SUM_ROW, Bursts, Counts, Dense, Observed, Piece, Seats
from .algebra._graph import MOVES, Node, ancestors, common_index
from .algebra._index import (
    Index,
    Shape,
    as_log,
    compact,
    identity,
    is_reshape,
    log_product,
    log_sum_along,
    log_sum_by,
    pick,
    pick_index,
    safe_log,
    sum_by,
    with_rank,
)
from .algebra._large import Large
from .algebra._product import Factor, Product
from .algebra._signs import least
from .algebra._sums import Summand, summands_of
from .algebra._terms import COUNT_FAMILIES, LINKS, Family, Term, log_density, log_hazard, row_totals
from .algebra._values import Site, Values
from .discrete._augmenting import Augmented, Auxiliary, augmented
from .discrete._choices import Choice, choices_in
from .discrete._finite import chooses_entries
from .discrete._spans import Span, span_of
from .factors._factorised import Cells, Factorised
from .factors._rate import Listings, Logs, Part, Rate, products_at
from .symmetry._documents import constants_of, prior_terms, reads_documents
from .symmetry._labels import Labels
from .symmetry._mixtures import labels_of
from .symmetry._symmetry import Symmetry, symmetry_of
from .symmetry._units import Units, with_mean_activities
from .trace._handlers import ordering_layers, supplying
from .trace._parts import unwrapped
from .trace._reading import read_model
from .trace._steady import steadied
from .trace._wide import with_arrays
