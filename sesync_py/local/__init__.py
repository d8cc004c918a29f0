"""Local optimisation: Riemannian methods for the relaxation, and Levenberg-Marquardt for χ². None knows of proofs."""
