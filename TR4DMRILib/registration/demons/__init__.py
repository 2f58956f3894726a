"""Demons with a pseudo force, after Li 2018."""
