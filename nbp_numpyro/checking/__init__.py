"""Testing a derived sampler against the model's own simulations."""

from ._check import check, small_arguments
from ._simulate import simulate
