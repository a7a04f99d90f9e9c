"""Small real series to learn on, downloaded once. They are not ours, so none is packaged."""

import hashlib
import os
from pathlib import Path
from urllib.parse import urlsplit

from dfgp._types import PathName
from dfgp.caches import user_cache
from dfgp.data.instrument import Instrument
from dfgp.errors import InputError
from dfgp.io.collection.instruments import open_instrument
from dfgp.io.products.samples import SAMPLES

_TIMEOUTS = 10, 60  # seconds, to connect and between pieces


def sample_data(name: str, *, folder: PathName | None = None) -> list[Instrument]:
    """Open a real, cloudy series, which is downloaded the first time.

    Parameters
    ----------
    name : str
        "alboran" is DINEOF's example: AVHRR images of the Alboran Sea at 0.02°, from 14 to 24 May
        2017, in 2.7 MB.
    folder : str or path, optional
        Where the file is kept. The default is `dfgp/samples` in the user's cache.

    Returns
    -------
    list of Instrument
        As `open_instruments` gives, with the file's own mask of the sea. Each one's `credit` goes
        into the maps that are made from it.

    Raises
    ------
    InputError
        If the file cannot be had. The message says how to put it in place by hand.
    """
    file = fetch_sample(name, folder)
    return [open_instrument(file, name=SAMPLES[name].instrument)]


def place_of(name: str, folder: PathName | None = None) -> Path:
    if not isinstance(name, str) or name not in SAMPLES:
        raise InputError(f"There is no sample {name!r}; choose from {', '.join(SAMPLES)}.")
    return user_cache("samples", folder) / SAMPLES[name].file


def is_here(name: str, folder: PathName | None = None) -> bool:
    file = place_of(name, folder)
    try:
        return hashlib.sha256(file.read_bytes()).hexdigest() == SAMPLES[name].sha256
    except OSError:
        return False


def fetch_sample(name: str, folder: PathName | None = None) -> Path:
    """The file, checked. What is there under its name gives way only to the right one."""
    file = place_of(name, folder)
    sample = SAMPLES[name]
    if is_here(name, folder):
        return file
    import pooch  # only now, since every dashboard lists the samples
    import requests

    url = f"{(os.environ.get('DFGP_SAMPLE_URL') or sample.home).rstrip('/')}/{sample.file}"
    log = pooch.get_logger()
    level = log.level
    log.setLevel("WARNING")  # or it would print the user's folders into a shared notebook
    try:
        downloader = pooch.HTTPDownloader(timeout=_TIMEOUTS)
        pooch.retrieve(url, sample.sha256, sample.file, file.parent, downloader=downloader)
    except requests.HTTPError as error:
        cause = f"{urlsplit(url).netloc} answered {getattr(error.response, 'status_code', 'no')}"
    except requests.RequestException:
        cause = f"there is no working connection to {urlsplit(url).netloc or url}"
    except ValueError:
        cause = "what arrived has the wrong checksum, as a network's login page would"
    except OSError as error:
        raise InputError(
            f"Could not write {file} ({error.strerror or error}); check the free space, or name "
            "another folder, as XDG_CACHE_HOME does."
        ) from None
    else:
        return file
    finally:
        log.setLevel(level)
    other = " The file that is there now is damaged, or another." if file.exists() else ""
    raise InputError(
        f"The sample {name} could not be downloaded: {cause}. On any computer that is online, get "
        f"{sample.home}/{sample.file} and then copy it to {file} on this one.{other}"
    )
