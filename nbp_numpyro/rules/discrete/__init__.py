"""Discrete latent sites, and the gates and labels that a distribution hides."""
