"""Radial scans and their operators."""
