"""Fusing a series of any length into a file, one season at a time."""
