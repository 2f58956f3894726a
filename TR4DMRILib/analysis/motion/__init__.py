"""What the motion says: traces, statistics and the mid-position."""
