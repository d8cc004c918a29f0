"""The semidefinite relaxation of an isotropic cost, its Burer-Monteiro form, and the Riemannian staircase."""
