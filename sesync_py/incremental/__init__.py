"""A solver for a graph that grows."""
