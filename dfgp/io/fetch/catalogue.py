"""The products that can be fetched, and named requests for them."""

from datetime import date
from typing import NamedTuple

from dfgp.errors import InputError
from dfgp.io.fetch.erddap import Dataset, Erddap
from dfgp.io.fetch.product import Earthdata, Order, RemoteProduct, Remss


class Preset(NamedTuple):
    region: tuple[float, float, float, float]
    start: str
    end: str
    products: tuple[str, ...]  #: no other product may stand in for these
    resolution: float  #: of the cells to fuse on


_MODIS = "MODIS Aqua", date(2002, 7, 4), date.max
_ACSPO = "ACSPO L3S-LEO", date(2000, 2, 24), date.max
_VIIRS = "VIIRS NOAA-20", date(2018, 1, 5), date.max
_AMSRE = "AMSR-E", date(2002, 6, 1), date(2011, 10, 4)
_AMSR2 = "AMSR2", date(2012, 7, 2), date.max
_AMSR3 = "AMSR3", date(2025, 6, 29), date.max  # its launch; the files start some months later
_WINDSAT = "WindSat", date(2003, 2, 5), date(2020, 10, 19)

_WEST_COAST = "https://coastwatch.pfeg.noaa.gov/erddap", "https://upwell.pfeg.noaa.gov/erddap"
_CENTRAL = ("https://coastwatch.noaa.gov/erddap",)
_MODIS_DATASETS = (  # the best first
    Dataset("erdMH1sstd1day_R2022SQNotMasked", "sst", needs="qual_sst"),
    Dataset("erdMH1sstd1day_R2022NRTNotMasked", "sst", needs="qual_sst", is_final=False),
    Dataset("erdMH1sstd1day_R2022SQMasked", "sstMasked"),
    Dataset("erdMH1sstd1day_R2022NRTMasked", "sstMasked", is_final=False),
    Dataset("erdMH1sstd1dayR20190", "sstMasked", is_retired=True),
    Dataset("erdMH1sstd1day", "sst", is_retired=True),
)
_MODIS_CHLOROPHYLL = (  # what they call it has changed over the years
    Dataset("erdMH1chla1day_R2022SQ", "chlor_a chlorophyll", is_screened=True),
    Dataset("erdMH1chla1day_R2022NRT", "chlorophyll chlor_a", is_final=False, is_screened=True),
    Dataset("erdMH1chla1day", "chlorophyll", is_retired=True, is_screened=True),
)
_FROM_NOAA = {
    "viirs": (_VIIRS, "noaacwL3Collatedn20C"),
    "acspo": (_ACSPO, "noaacwLEOACSPOSSTL3SCDaily"),
}
_GHRSST_GRID = "%Y%m%d*-REMSS-L3U_GHRSST-*.nc"

SOURCES = ("open", "nasa")
PRESETS = {
    "paper": Preset((120, 290, -30, 30), "2010-01-01", "2010-01-08", (_MODIS[0], _AMSRE[0]), 1 / 12)
}


def infrared(order: Order, source: str, wanted: str | None) -> list[RemoteProduct]:
    """One instrument, since another's errors and pixels would make another map."""
    _check("infrared", wanted, ("modis", *_FROM_NOAA))
    if wanted in _FROM_NOAA:
        if source == "nasa":
            raise InputError(
                f"{wanted.upper()} is fetched only from NOAA; leave out --source nasa."
            )
        life, dataset = _FROM_NOAA[wanted]
        return [Erddap(order, *life, _CENTRAL, [Dataset(dataset, "sea_surface_temperature")])]
    other = "--infrared viirs takes its successor instead, and --infrared acspo NOAA's blend"
    if source == "nasa":
        collection = "MODIS_AQUA_L3_SST_THERMAL_DAILY_9KM_DAYTIME_V2019.0"
        stem = "AQUA_MODIS.%Y%m%d.L3m.DAY.SST.sst.9km"
        final, quick = ((collection, stem + ending) for ending in (".nc", ".NRT.nc"))
        return [Earthdata(order, *_MODIS, final, quick)]
    return [Erddap(order, *_MODIS, _WEST_COAST, _MODIS_DATASETS, alternative=other)]


def chlorophyll(order: Order, source: str, wanted: str) -> list[RemoteProduct]:
    """Daily maps at 4 km."""
    _check("chlorophyll", wanted, ("modis", "viirs"))
    if wanted == "viirs":
        if source == "nasa":
            raise InputError("VIIRS is fetched only from NOAA; leave out --source nasa.")
        dataset = Dataset("noaacwN20VIIRSchlaDaily", "chlor_a", is_screened=True)
        return [Erddap(order, *_VIIRS, _CENTRAL, [dataset])]
    if source == "nasa":
        stem = "AQUA_MODIS.%Y%m%d.L3m.DAY.CHL.chlor_a.4km"
        final, quick = ("MODISA_L3m_CHL", f"{stem}.nc"), ("MODISA_L3m_CHL_NRT", f"{stem}.NRT.nc")
        return [Earthdata(order, *_MODIS, final, quick)]
    other = "--chlorophyll viirs takes its successor instead"
    return [Erddap(order, *_MODIS, _WEST_COAST, _MODIS_CHLOROPHYLL, alternative=other)]


def microwave(order: Order, source: str, wanted: str | None) -> list[RemoteProduct]:
    """The candidates, best first. WindSat bridges the months between the first two AMSRs."""

    def netcdf(life: tuple[str, date, date], folder: str, version: str) -> Remss:
        stem = f"RSS_{life[0]}_ocean_L3_daily_%Y-%m-%d_v{version}"
        return Remss(order, *life, (f"{folder}/%Y/{stem}.nc",), f"{folder}/rt/{stem}-rt.nc")

    amsre = "amsre/bmaps_v07/y%Y/m%m"
    products: dict[str, RemoteProduct] = {
        "amsre": Remss(order, *_AMSRE, (f"{amsre}/f32_%Y%m%dv7.gz", f"{amsre}/amsre_%Y%m%dv7.gz")),
        "amsr2": netcdf(_AMSR2, "amsr2/ocean/L3/v08.2/daily", "08.2"),
        "windsat": Remss(order, *_WINDSAT, ("windsat/bmaps_v07.0.1/y%Y/m%m/wsat_%Y%m%dv7.0.1.gz",)),
        "amsr3": netcdf(_AMSR3, "amsr3/ocean/L3/V2.0/daily", "2.0"),
    }
    _check("microwave", wanted, tuple(products))
    if source == "nasa":
        final = "AMSR2-REMSS-L3U-v8.2", _GHRSST_GRID
        quick = "AMSR2-REMSS-L3U_RT-v8.2", _GHRSST_GRID
        products["amsre"] = Earthdata(order, *_AMSRE, ("AMSRE-REMSS-L3U-v7a", _GHRSST_GRID))
        products["amsr2"] = Earthdata(order, *_AMSR2, final, quick)
    return [products[wanted]] if wanted else [products[key] for key in products if key != "amsr3"]


def _check(kind: str, wanted: str | None, known: tuple[str, ...]) -> None:
    if wanted not in (None, *known):
        raise InputError(f"There is no --{kind} {wanted!r}; choose from {', '.join(known)}.")
