"""Laying out results, and writing them."""
