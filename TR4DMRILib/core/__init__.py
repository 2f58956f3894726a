"""Geometry, images, fields, errors and progress: the types that every other package speaks."""
