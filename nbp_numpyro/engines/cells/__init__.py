"""The step over the non-zero cells of any factorisation, in pure JAX and in loops for a CPU."""

from ._steps import CellSteps, NativeCells, cell_steps, choose, running_sums
