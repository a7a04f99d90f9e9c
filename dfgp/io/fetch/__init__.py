"""Downloading satellite products into a cache."""
