"""How far a result can be trusted: mixing, reliability, misfit, and the verdict in words."""
