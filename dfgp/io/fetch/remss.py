"""Global daily microwave files from Remote Sensing Systems."""

import os
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from dfgp.io.fetch.product import RemoteProduct
from dfgp.io.fetch.transfer import NotOnServer, download, is_whole

_SERVER = "https://data.remss.com"


@dataclass
class Remss(RemoteProduct):
    finals: tuple[str, ...]  #: paths on the server as `strftime` patterns, tried in turn
    quick_look: str | None = None  #: used until the server has a final file

    def cached(self, day: date) -> Path | None:
        return next(filter(is_whole, (self._path(day, name) for name in self.finals)), None)

    def provisional(self, day: date) -> Path | None:
        path = self.quick_look and self._path(day, self.quick_look)
        return path if path and is_whole(path) else None

    def download(self, day: date) -> Path:
        """A quick look is fetched afresh, since it fills as the orbits come in."""
        server = (os.environ.get("DFGP_REMSS_URL") or _SERVER).rstrip("/")
        for name in filter(None, (*self.finals, self.quick_look)):
            with suppress(NotOnServer):
                url = f"{server}/{day.strftime(name)}"
                return download(self.order.session, url, self._path(day, name))
        raise NotOnServer

    def _path(self, day: date, name: str) -> Path:
        return self.order.folder / "remss" / day.strftime(name).rpartition("/")[2]
