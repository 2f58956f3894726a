"""A planned dose on moving anatomy: how it is delivered, what accumulates, and its histograms."""
