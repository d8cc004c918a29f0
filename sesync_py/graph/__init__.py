"""Pose graphs, poses and weights."""
