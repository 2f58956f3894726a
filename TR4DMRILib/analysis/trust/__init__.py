"""How far a target's path can be trusted: what was imaged, what the images show of it, and its verdict."""
