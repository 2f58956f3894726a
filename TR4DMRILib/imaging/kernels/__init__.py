"""The compiled twins of this package's kernels, and the arithmetic that all kernels and their NumPy twins share."""
