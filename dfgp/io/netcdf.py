"""Opening NetCDF files, with errors that name the file."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from dfgp._types import PathName
from dfgp.errors import InputError


@contextmanager
def open_netcdf(path: PathName) -> Iterator[xr.Dataset]:
    """Open lazily. Damage that shows only while reading is reported in the same way."""
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}; check the name and the folder.")
    advice = "check that it is a whole NetCDF file, or download it again"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xr.SerializationWarning)
            dataset = xr.open_dataset(path, engine="netcdf4", decode_timedelta=False)
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or str(error).split(". ")[0]
        raise InputError(f"Cannot read {path} ({reason}); {advice}.") from None
    with dataset:
        try:
            yield dataset
        except (OSError, RuntimeError) as error:
            raise InputError(f"Cannot read {path} ({error}); {advice}.") from None
