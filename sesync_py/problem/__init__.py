"""A graph as an optimisation problem: its structure, which is built once, and the two costs on it."""
