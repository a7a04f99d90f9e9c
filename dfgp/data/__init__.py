"""Regions, grids, land, instruments and footprints. Plain arrays, with no file access."""
