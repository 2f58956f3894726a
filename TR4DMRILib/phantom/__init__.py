"""The breathing torso and its simulated acquisitions."""
