"""Exact inference for given parameters: reduce, filter and smooth, expand, sample."""
