"""Containers, told by their contents and opened as xarray datasets."""
