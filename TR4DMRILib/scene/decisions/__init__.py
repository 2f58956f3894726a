"""Organs, margins, doses and comparisons of fractions, as nodes of the scene."""
