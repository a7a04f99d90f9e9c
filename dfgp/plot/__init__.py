"""Figures. Importing this loads a plotting library; importing `dfgp` does not."""

from dfgp.plot.overview import overview

__all__ = ["overview"]
