"""Breath-hold and cine (Li 2018, Nie 2020)."""
