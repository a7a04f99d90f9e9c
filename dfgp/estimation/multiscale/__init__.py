"""Fitting the multiscale model to predict across artificial gaps."""
