"""Parameter sets: polynomial constraints on a family's parameters."""
