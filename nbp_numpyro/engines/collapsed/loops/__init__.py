"""The sequential loops of the collapsed engines, in Numba.

`_visit` has the mathematics of the sparse one, and `_dense` that of the one for few topics.
"""

from ._blocks import block_sweep
from ._dense import dense_sweep
from ._lists import buffer_shape
from ._ranks import document_ranks
from ._sparse import factored_sweep, gated_sweep, general_sweep
