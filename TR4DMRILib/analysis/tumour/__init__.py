"""Outlining a target, carrying it through the frames, and storing it."""
