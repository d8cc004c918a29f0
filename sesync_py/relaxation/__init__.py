"""One connected quadratic problem, its relaxation over Stiefel manifolds, and the staircase that certifies it."""
