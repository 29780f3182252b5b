"""Which labels of a program can swap, and the axes that they run along."""
