"""Seeds, contours and tracked targets as nodes."""
