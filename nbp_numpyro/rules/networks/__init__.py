"""Gamma and Dirichlet sites that meet in sums of products, or form chains."""
