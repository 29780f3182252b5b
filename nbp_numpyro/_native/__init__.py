"""What all compiled loops share, those of the engines and those of the search.

- `calls` runs a Numba handler from compiled JAX code, and `frames` reads its operands.
- `machine` says how a loop is compiled, and adds the operations that Numba lacks.
- `rows` holds a number for each topic in registers, and `products` multiplies a sparse matrix by
  tables. Both are written with `vectors`.
- `draws` has the random numbers.
"""
