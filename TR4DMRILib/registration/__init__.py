"""Deformable registration, and the masks and resampling that it needs."""
