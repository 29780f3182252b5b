"""Variants outside the paper, as a user would write them. Each file runs by itself."""
