"""Discrete latent sites, and distributions that hide one."""
