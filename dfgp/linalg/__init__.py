"""Sparse Cholesky factors, their selected inverse, and the executor that runs days side by side."""
