"""Re-check a certificate, with a cost and a test of its own. Only the code of `graph/` is shared with the solver."""
