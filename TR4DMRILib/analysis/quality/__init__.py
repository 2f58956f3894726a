"""Each frame's checks and verdict."""
