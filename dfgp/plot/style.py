"""Colours and proportions that every figure shares."""

import numpy as np

from dfgp.data.region import Region

TEMPERATURE_COLOURS = "plasma"
ERROR_COLOURS = "viridis"
DIFFERENCE_COLOURS = "RdBu_r"
LAND = "#a8a396"
COAST = "#45423b"
UNSEEN = "#eceff3"
SCORE_NAMES = {"rmspe": "RMSPE, °C", "crps": "CRPS, °C", "coverage95": "95% coverage"}
#: The Okabe-Ito colours, which people with any colour vision can tell apart.
SERIES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")


def stretch_at(region: Region) -> float:
    """How much longer a degree of latitude is than one of longitude, in the region's middle."""
    return 1 / max(float(np.cos(np.radians((region.south + region.north) / 2))), 0.1)
