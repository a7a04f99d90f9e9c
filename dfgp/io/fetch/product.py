"""What every downloadable product offers, and those that come as one global file a day."""

import os
import sys
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from types import ModuleType

import requests

from dfgp.data.region import Region
from dfgp.errors import InputError
from dfgp.io.fetch.transfer import NotOnServer, download, is_whole

_REMSS_SERVER = "https://data.remss.com"


@dataclass(frozen=True)
class Order:
    """What is wanted, where to put it, and the connection to get it through."""

    region: Region
    days: Sequence[date]
    folder: Path
    session: requests.Session


@dataclass
class RemoteProduct(ABC):
    """One instrument's daily files on one server, for one order."""

    order: Order
    name: str
    first: date
    last: date
    alternative: str = field(default="", kw_only=True)  #: what to ask for if this cannot be had

    @property
    def days(self) -> list[date]:
        """The ordered days that lie in the product's life."""
        return [day for day in self.order.days if self.first <= day <= self.last]

    @property
    def life(self) -> str:
        end = "on" if self.last == date.max else f"to {self.last}"
        return f"{self.name} runs from {self.first} {end}"

    def confirm_life(self) -> None:  # noqa: B027
        """Set `first` and `last` from the server, where it tells them."""

    @abstractmethod
    def cached(self, day: date) -> Path | None:
        """The day's final file, if it is here and whole."""

    def provisional(self, day: date) -> Path | None:
        """The day's quick look, if it is here and whole. It serves if nothing newer can be had."""
        return None

    def stopgap(self, day: date) -> Path | None:
        """Any file of the day that is here, but was not the best that there may be."""
        return self.provisional(day)

    def remarks(self, files: Sequence[Path]) -> list[str]:
        """What the user should know of these files."""
        return []

    @abstractmethod
    def download(self, day: date) -> Path:
        """Get the day's file, or raise `NotOnServer`."""


@dataclass
class Remss(RemoteProduct):
    """Microwave files from Remote Sensing Systems."""

    finals: tuple[str, ...]  #: paths on the server as `strftime` patterns, tried in turn
    quick_look: str | None = None  #: used until the server has a final file

    def cached(self, day: date) -> Path | None:
        return next(filter(is_whole, (self._path(day, name) for name in self.finals)), None)

    def provisional(self, day: date) -> Path | None:
        path = self.quick_look and self._path(day, self.quick_look)
        return path if path and is_whole(path) else None

    def download(self, day: date) -> Path:
        """A quick look is fetched afresh, since it fills as the orbits come in."""
        server = (os.environ.get("DFGP_REMSS_URL") or _REMSS_SERVER).rstrip("/")
        for name in filter(None, (*self.finals, self.quick_look)):
            with suppress(NotOnServer):
                url = f"{server}/{day.strftime(name)}"
                return download(self.order.session, url, self._path(day, name))
        raise NotOnServer

    def _path(self, day: date, name: str) -> Path:
        return self.order.folder / "remss" / day.strftime(name).rpartition("/")[2]


@dataclass
class Earthdata(RemoteProduct):
    """Files from NASA's archive, found and signed for by earthaccess."""

    #: A collection's short name, and a day's file name with `strftime` fields and wildcards.
    final: tuple[str, str]
    quick_look: tuple[str, str] | None = None
    _found: dict[str, list[str]] = field(default_factory=dict, init=False)

    def cached(self, day: date) -> Path | None:
        return self._kept(day, *self.final)

    def provisional(self, day: date) -> Path | None:
        return self._kept(day, *self.quick_look) if self.quick_look else None

    def download(self, day: date) -> Path:
        session = self._session  # signs in, before any search
        for collection, pattern in filter(None, (self.final, self.quick_look)):
            # Granules overlap midnight, so only the name tells which day a file is for.
            for url in self._links(collection):
                name = url.rpartition("/")[2]
                if fnmatchcase(name, day.strftime(pattern)):
                    return download(session, url, self.order.folder / collection / name)
        raise NotOnServer

    def _kept(self, day: date, collection: str, pattern: str) -> Path | None:
        files = (self.order.folder / collection).glob(day.strftime(pattern))
        return next(filter(is_whole, sorted(files)), None)

    @cached_property
    def _session(self) -> requests.Session:
        earthaccess = _earthaccess()
        asking = ["interactive"] if sys.stdin and sys.stdin.isatty() else []
        failure = "no login was found"
        for strategy in ("environment", "netrc", *asking):
            try:
                if earthaccess.login(strategy=strategy).authenticated:
                    return earthaccess.get_requests_https_session()
            except Exception as error:  # its exceptions share no base, and vary by version
                if type(error).__name__ != "LoginStrategyUnavailable":
                    failure = str(error)
        raise InputError(
            f"Could not sign in to NASA Earthdata ({failure}); check the connection, and set "
            "EARTHDATA_TOKEN, or EARTHDATA_USERNAME and EARTHDATA_PASSWORD, or add "
            "urs.earthdata.nasa.gov to ~/.netrc. "
            "Without --source nasa, no account is needed."
        )

    def _links(self, collection: str) -> list[str]:
        """The addresses of a collection's files for the ordered days, searched for once."""
        if collection in self._found:
            return self._found[collection]
        period = f"{self.days[0]}T00:00:00", f"{self.days[-1]}T23:59:59"
        try:
            granules = _earthaccess().search_data(short_name=collection, temporal=period)
        except (RuntimeError, OSError) as error:
            raise InputError(
                f"Could not search NASA Earthdata for {collection} ({error}); check the "
                "connection, or try again later."
            ) from None
        links = (granule.data_links(access="external") for granule in granules)
        return self._found.setdefault(collection, [url for urls in links for url in urls])


def _earthaccess() -> ModuleType:
    try:
        import earthaccess
    except ImportError:
        raise InputError(
            "NASA's archive needs earthaccess; install dfgp with the extra `nasa`, as "
            "`./run setup nasa` does, or leave out --source nasa."
        ) from None
    return earthaccess
