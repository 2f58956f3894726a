"""Cartesian scans and their operators."""
