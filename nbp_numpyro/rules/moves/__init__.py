"""Extra moves, which no site needs but which make a chain mix."""
