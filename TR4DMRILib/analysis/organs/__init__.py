"""Organs at risk: their motion, their planning volumes, and their distance from the targets."""
