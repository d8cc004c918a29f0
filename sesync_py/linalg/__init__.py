"""Sparse linear algebra that knows nothing of SLAM."""
