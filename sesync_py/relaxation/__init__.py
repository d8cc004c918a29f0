"""The quadratic problem over Stiefel manifolds, and the staircase that solves and bounds it."""
