"""A solver for semidefinite programs whose constraint matrices have rank one. It knows nothing of mixtures."""
