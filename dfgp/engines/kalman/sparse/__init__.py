"""Sparse Cholesky factors: their ordering, solves with many columns, and the selected inverse."""
