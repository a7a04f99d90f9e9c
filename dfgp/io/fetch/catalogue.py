"""The products that can be fetched, and named requests for them."""

from datetime import date
from typing import NamedTuple

from dfgp.io.fetch.earthdata import Earthdata
from dfgp.io.fetch.erddap import Erddap
from dfgp.io.fetch.product import Order, Product
from dfgp.io.fetch.remss import Remss


class Preset(NamedTuple):
    region: tuple[float, float, float, float]
    start: str
    end: str
    products: tuple[str, ...]  #: no other product may stand in for these
    resolution: float  #: of the cells to fuse on


_MODIS = "MODIS Aqua", date(2002, 7, 4), date.max
_ACSPO = "ACSPO L3S-LEO", date(2000, 2, 24), date.max
_AMSRE = "AMSR-E", date(2002, 6, 1), date(2011, 10, 4)
_AMSR2 = "AMSR2", date(2012, 7, 2), date.max
_WINDSAT = "WindSat", date(2003, 2, 5), date(2020, 10, 19)

_WEST_COAST = "https://coastwatch.pfeg.noaa.gov/erddap"
_CENTRAL = "https://coastwatch.noaa.gov/erddap"
_GHRSST_GRID = "%Y%m%d*-REMSS-L3U_GHRSST-*.nc"

SOURCES = ("open", "nasa")
PRESETS = {
    "paper": Preset((120, 290, -30, 30), "2010-01-01", "2010-01-08", (_MODIS[0], _AMSRE[0]), 1 / 12)
}


def infrared(order: Order, source: str) -> list[Product]:
    """The candidates, best first."""
    if source == "nasa":
        collection = "MODIS_AQUA_L3_SST_THERMAL_DAILY_9KM_DAYTIME_V2019.0"
        return [Earthdata(order, *_MODIS, collection, "AQUA_MODIS.%Y%m%d.L3m.DAY.SST.sst.9km.nc")]
    return [
        Erddap(order, *_MODIS, _WEST_COAST, "erdMH1sstd1dayR20190", "sstMasked"),
        Erddap(order, *_MODIS, _WEST_COAST, "erdMH1sstd1day", "sst"),
        Erddap(order, *_ACSPO, _CENTRAL, "noaacwLEOACSPOSSTL3SCDaily", "sea_surface_temperature"),
    ]


def microwave(order: Order, source: str) -> list[Product]:
    """The candidates, best first. WindSat bridges the months between the two AMSRs."""
    windsat = Remss(order, *_WINDSAT, "windsat/bmaps_v07.0.1/y%Y/m%m", ("wsat_%Y%m%dv7.0.1.gz",))
    if source == "nasa":
        return [
            Earthdata(order, *_AMSRE, "AMSRE-REMSS-L3U-v7a", _GHRSST_GRID),
            Earthdata(order, *_AMSR2, "AMSR2-REMSS-L3U-v8.2", _GHRSST_GRID),
            windsat,
        ]
    amsr2 = "RSS_AMSR2_ocean_L3_daily_%Y-%m-%d_v08.2"
    return [
        Remss(order, *_AMSRE, "amsre/bmaps_v07/y%Y/m%m", ("f32_%Y%m%dv7.gz", "amsre_%Y%m%dv7.gz")),
        Remss(
            order, *_AMSR2, "amsr2/ocean/L3/v08.2/daily/%Y", (f"{amsr2}.nc",), (f"{amsr2}-rt.nc",)
        ),
        windsat,
    ]
