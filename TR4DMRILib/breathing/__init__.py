"""Respiratory signals, cycles and bins."""
