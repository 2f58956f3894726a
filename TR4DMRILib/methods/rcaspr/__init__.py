"""Cartesian spiral-ordered k-space (Bruijnen 2022)."""
