"""One numbering of exchangeable labels over all chains and draws, and the means under it."""
