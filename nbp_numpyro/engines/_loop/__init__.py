"""The sequential loops of the collapsed engine, in Numba.

`_visit` has the mathematics of the sparse one, and `_dense` that of the one for few topics.
"""

from ._blocks import block_sweep
from ._calls import call
from ._dense import dense_sweep
from ._entries import PART, entry_sweep
from ._handlers import factored_sweep, gated_sweep, general_sweep
from ._lists import buffer_shape
from ._ranks import document_ranks
from ._rising import REMEMBERED, log_risings
from ._rows import row_width
from ._tables import column_tables, table_counts, topic_tables

__all__ = [
    "PART",
    "REMEMBERED",
    "block_sweep",
    "buffer_shape",
    "call",
    "dense_sweep",
    "entry_sweep",
    "log_risings",
    "row_width",
    "factored_sweep",
    "gated_sweep",
    "general_sweep",
    "table_counts",
    "topic_tables",
    "column_tables",
    "document_ranks",
]
