"""The real series that dfgp can download to learn on, and whom to thank for them."""

import hashlib
from pathlib import Path
from typing import NamedTuple

_LARGEST = 5_000_000  # bytes


class PublicSample(NamedTuple):
    title: str
    instrument: str
    home: str  #: the address of its folder, at one commit
    file: str
    sha256: str
    credit: str


SAMPLES = {
    "alboran": PublicSample(
        "Alboran Sea, May 2017",
        "AVHRR",
        "https://raw.githubusercontent.com/aida-alvera/DINEOF/"
        "82ca5f31d9a354102620576c822506e6f646f8c8/SmallExample",
        "alboranSST_small.nc",
        "d1ccbab330642e47c9c23df046333ce2df2eb30c346acc4d3b806047ddc29e3b",
        "AVHRR Metop-B data from the Copernicus Marine Service, prepared by GHER, University of "
        "Liège, as the example of DINEOF (github.com/aida-alvera/DINEOF).",
    )
}


def credit_for(file: Path) -> str:
    """If it is a sample, under any name. The files do not say where they are from."""
    if not file.is_file() or file.stat().st_size > _LARGEST:
        return ""
    digest = hashlib.sha256(file.read_bytes()).hexdigest()
    return next((each.credit for each in SAMPLES.values() if each.sha256 == digest), "")
