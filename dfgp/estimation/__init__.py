"""Estimating parameters: starting values, maximum likelihood and stochastic EM."""
