"""Re-check a certificate. On purpose, this shares nothing with the solver but the graph itself."""
