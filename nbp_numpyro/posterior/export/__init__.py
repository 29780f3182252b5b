"""The draws in ArviZ's terms."""
