"""Pose graphs, poses and weights. Knows only NumPy and SciPy."""
