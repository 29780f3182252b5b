"""Updates that need only the density."""
