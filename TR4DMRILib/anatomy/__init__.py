"""Outline, lungs, cavity and diaphragm: every assumption about bodies."""
