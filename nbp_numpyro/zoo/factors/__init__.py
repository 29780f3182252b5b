"""Poisson factorisations of matrices, tensors, networks and time series."""

from ._arrays import as_dense, values_at
from ._models import edge_partition, hpf, pgds, poisson_tensor
from ._tables import cells_of
