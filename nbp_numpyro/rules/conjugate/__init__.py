"""Draws from a gamma, beta, Dirichlet or Bernoulli conditional."""
