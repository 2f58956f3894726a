"""Simulated acquisitions of the torso."""
