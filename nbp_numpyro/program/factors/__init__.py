"""Observed counts whose rate is a sum of products of indexed factors, read without that rate."""
