"""Raw k-space: files, trajectories, coils, operators and solvers. Most of it needs the ``kspace`` extra."""
