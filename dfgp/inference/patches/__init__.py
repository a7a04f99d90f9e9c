"""Inference for the multiscale model: kriging each patch of cells from averages around it."""
