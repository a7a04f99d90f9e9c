"""Sparse Cholesky factors: their ordering, solves with many columns, and the selected inverse.

A library gives the factor A = LL'. The kernels here then work on L by panels. A panel (a supernode)
is a run of columns with the same rows below the diagonal: a small dense triangle over a dense side,
so that BLAS does its arithmetic. The constants in this package trade time against memory, and
change no result beyond rounding.
"""
