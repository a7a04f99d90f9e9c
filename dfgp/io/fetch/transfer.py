"""Downloading one file: again if it fails, and whole or not at all."""

import gzip
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from time import sleep
from urllib.parse import urlsplit

import requests
import tenacity

from dfgp._version import __version__
from dfgp.errors import InputError
from dfgp.io.formats.damage import kind_of_file
from dfgp.io.formats.netcdf import open_root, promised_length
from dfgp.io.write.output import replacing

_ATTEMPTS = 5
_LONGEST_WAIT = 120  # seconds
_TIMEOUTS = 15, 300  # to connect and to answer; ERDDAP is silent while it cuts out a region
_CHUNK = 2**16

_MAP_BYTES = 720 * 1440  # one map of a REMSS bytemap
_MOST_MAPS = 32


class NotOnServer(Exception):
    """The server answered that it has no such file."""


class TransferFailed(InputError):
    """A failure that another attempt may not meet."""

    def __init__(self, url: str, cause: str, wait: float = 0) -> None:
        super().__init__(
            f"Could not download {url} ({cause}); run this again later, which keeps the "
            "files that are whole."
        )
        self.cause = cause
        self.wait = wait


class Unreachable(TransferFailed):
    """No connection was made, so no other file would fare better."""


class Reloading(TransferFailed):
    """ERDDAP does not know the dataset, which is also its answer while it loads it afresh."""


def is_whole(file: Path) -> bool:
    """Whether a NetCDF file or a bytemap, as its name says, is there and has its full length."""
    try:
        kind = kind_of_file(file)
        if file.suffix == ".gz":
            # A server may declare the compression as its own, and then the client unpacks it.
            size = _unpacked_size(file) if kind == "gzip" else file.stat().st_size
            return size > 0 and size % _MAP_BYTES == 0
        if kind == "netcdf3":
            with file.open("rb") as stream:
                return promised_length(stream) <= file.stat().st_size
        with open_root(file) as dataset:  # HDF5 checks the length on opening
            return bool(dataset.variables)
    except (OSError, EOFError, zlib.error, ValueError, LookupError, OverflowError):
        return False


def open_session() -> requests.Session:
    session = requests.Session()
    session.headers["User-Agent"] = f"dfgp/{__version__}"
    return session


def download(
    session: requests.Session, url: str, path: Path, check: Callable[[Path], bool] = is_whole
) -> Path:
    """Nothing appears at `path` unless it passes `check`."""
    retrying = tenacity.Retrying(
        retry=tenacity.retry_if_exception_type(TransferFailed),
        stop=tenacity.stop_after_attempt(_ATTEMPTS),
        wait=_back_off,
        sleep=sleep,
        reraise=True,
    )
    with replacing(path) as draft:
        retrying(_attempt, session, url, draft, check)
    return path


def _back_off(state: tenacity.RetryCallState) -> float:
    """Twice as long each time, or as long as the server asks."""
    failure = state.outcome and state.outcome.exception()
    return min(max(2 ** (state.attempt_number - 1), getattr(failure, "wait", 0)), _LONGEST_WAIT)


def _attempt(
    session: requests.Session, url: str, draft: Path, check: Callable[[Path], bool]
) -> None:
    response = _request(session, url)
    with response, draft.open("wb") as file:
        _check_status(url, response)
        try:
            file.writelines(response.iter_content(_CHUNK))
        except requests.RequestException:
            raise TransferFailed(url, "the transfer broke off") from None
    if check(draft):
        return
    if kind_of_file(draft) == "page":
        raise InputError(
            f"{url} gave a web page in place of data, most likely a login page; sign in to the "
            "network or the service that asks for it, or try another --source."
        )
    raise TransferFailed(url, "the file arrived incomplete or damaged")


def _request(session: requests.Session, url: str) -> requests.Response:
    try:
        return session.get(url, stream=True, timeout=_TIMEOUTS)
    except requests.ConnectionError:
        cause = f"no connection to {urlsplit(url).netloc}: check that this computer is online"
        raise Unreachable(url, cause) from None
    except requests.Timeout:
        raise TransferFailed(url, "the server did not answer in time") from None
    except requests.RequestException as error:
        raise InputError(f"Cannot download {url} ({error}); check the server's address.") from None


def _check_status(url: str, response: requests.Response) -> None:
    """Raise `TransferFailed` if another attempt may help, and another error if none can."""
    status = response.status_code
    answer = f"the server answered {status} {response.reason}"
    if status == 404 and b"unknown datasetID" in next(response.iter_content(_CHUNK), b""):
        raise Reloading(url, "the server does not know that dataset at present")
    if status == 413:
        raise TransferFailed(url, f"{answer}: it is short of memory, or needs a smaller --bbox")
    if status == 403 and re.search(r"/(erddap|griddap)/|/info/\w+/index", url):
        raise InputError(
            f"{urlsplit(url).netloc} has blacklisted this computer's address ({answer}), as it "
            "does when many requests come at once, such as a class's; no login helps. Fetch on one "
            "computer and share its folder, or use another network or --source nasa."
        )
    if status in (401, 403) and b"eula" in next(response.iter_content(_CHUNK), b"").lower():
        raise InputError(
            f"{url} has a licence (EULA) that you have not accepted; to do so, open that "
            "address in a browser, or see EULAs in your profile at urs.earthdata.nasa.gov."
        )
    if status in (404, 410):
        raise NotOnServer
    if status in (408, 429) or status >= 500:
        asked = response.headers.get("Retry-After", "")
        raise TransferFailed(url, answer, int(asked) if asked.isdecimal() else 0)
    if status >= 400:
        fix = "check your login" if status in (401, 403) else "check the address"
        raise InputError(f"Could not download {url} ({answer}); {fix}, or try another --source.")


def _unpacked_size(file: Path) -> int:
    with gzip.open(file) as stream:
        return len(stream.read(_MOST_MAPS * _MAP_BYTES + 1))
