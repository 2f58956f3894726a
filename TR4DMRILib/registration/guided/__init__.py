"""Fitting a motion model to 2D images (Harris 2016, Stemkens 2016)."""
