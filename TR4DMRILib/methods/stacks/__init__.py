"""The steps of `methods.slices`: from repeated 2D stacks to one sharp mid-position image and its motion."""
