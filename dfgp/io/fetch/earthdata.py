"""Global daily files from NASA's archive, found and signed for by earthaccess."""

import sys
from dataclasses import dataclass, field
from datetime import date
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from types import ModuleType

import requests

from dfgp.errors import InputError
from dfgp.io.fetch.product import RemoteProduct
from dfgp.io.fetch.transfer import NotOnServer, download, is_whole


@dataclass
class Earthdata(RemoteProduct):
    #: A collection's short name, and a day's file name with `strftime` fields and wildcards.
    final: tuple[str, str]
    quick_look: tuple[str, str] | None = None
    _found: dict[str, list[str]] = field(default_factory=dict, init=False)

    def cached(self, day: date) -> Path | None:
        return self._kept(day, *self.final)

    def provisional(self, day: date) -> Path | None:
        return self._kept(day, *self.quick_look) if self.quick_look else None

    def download(self, day: date) -> Path:
        session = self._session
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
            "EARTHDATA_USERNAME and EARTHDATA_PASSWORD or add urs.earthdata.nasa.gov to ~/.netrc. "
            "Without --source nasa, no account is needed."
        )

    def _links(self, collection: str) -> list[str]:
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
        return self._found.setdefault(collection, [url for own in links for url in own])


def _earthaccess() -> ModuleType:
    try:
        import earthaccess
    except ImportError:
        raise InputError(
            "NASA's archive needs earthaccess; install dfgp with the extra `nasa`, as "
            "`./run setup nasa` does, or leave out --source nasa."
        ) from None
    return earthaccess
