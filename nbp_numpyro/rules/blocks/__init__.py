"""Sites that are not conjugate, moved a block at a time."""
