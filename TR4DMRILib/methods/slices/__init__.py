"""Repeated 2D stacks (Freedman 2018)."""
