"""Global daily files from NASA's archive, found and signed for by earthaccess."""

import sys
from dataclasses import dataclass
from datetime import date
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from types import ModuleType

import requests

from dfgp.errors import InputError
from dfgp.io.fetch.product import Product
from dfgp.io.fetch.transfer import NotOnServer, download, is_whole


@dataclass
class Earthdata(Product):
    collection: str  #: its short name
    pattern: str  #: a day's file name, with `strftime` fields and wildcards

    def cached(self, day: date) -> Path | None:
        return next(filter(is_whole, sorted(self._folder.glob(day.strftime(self.pattern)))), None)

    def download(self, day: date) -> Path:
        session = self._session
        # Granules overlap midnight, so only the name tells which day a file is for.
        for url in self._links:
            name = url.rpartition("/")[2]
            if fnmatchcase(name, day.strftime(self.pattern)):
                return download(session, url, self._folder / name)
        raise NotOnServer

    @property
    def _folder(self) -> Path:
        return self.order.folder / self.collection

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

    @cached_property
    def _links(self) -> list[str]:
        period = f"{self.days[0]}T00:00:00", f"{self.days[-1]}T23:59:59"
        try:
            granules = _earthaccess().search_data(short_name=self.collection, temporal=period)
        except (RuntimeError, OSError) as error:
            raise InputError(
                f"Could not search NASA Earthdata for {self.collection} ({error}); check the "
                "connection, or try again later."
            ) from None
        return [url for granule in granules for url in granule.data_links(access="external")]


def _earthaccess() -> ModuleType:
    try:
        import earthaccess
    except ImportError:
        raise InputError(
            "NASA's archive needs earthaccess; install dfgp with the extra `nasa`, or leave out "
            "--source nasa."
        ) from None
    return earthaccess
