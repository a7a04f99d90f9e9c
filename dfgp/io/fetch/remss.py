"""Global daily microwave files from Remote Sensing Systems."""

import os
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from dfgp.io.fetch.product import Product
from dfgp.io.fetch.transfer import NotOnServer, download, is_whole

_SERVER = "https://data.remss.com"


@dataclass
class Remss(Product):
    directory: str  #: this and the names are `strftime` patterns
    names: tuple[str, ...]  #: tried in turn
    provisional: tuple[str, ...] = ()  #: used until the server has a final file

    def cached(self, day: date) -> Path | None:
        return next(filter(is_whole, (self._path(day, name) for name in self.names)), None)

    def download(self, day: date) -> Path:
        server = (os.environ.get("DFGP_REMSS_URL") or _SERVER).rstrip("/")
        for name in (*self.names, *self.provisional):
            path = self._path(day, name)
            if is_whole(path):
                return path
            with suppress(NotOnServer):
                url = f"{server}/{day.strftime(self.directory)}/{path.name}"
                return download(self.order.session, url, path)
        raise NotOnServer

    def _path(self, day: date, name: str) -> Path:
        return self.order.folder / "remss" / day.strftime(name)
