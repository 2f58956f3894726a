"""The compiled twins of this package's kernels, and the vector arithmetic that all kernels share."""
