"""What every downloadable product offers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import requests

from dfgp.data.region import Region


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

    def remarks(self, files: Sequence[Path]) -> list[str]:
        """What the user should know of these files."""
        return []

    @abstractmethod
    def download(self, day: date) -> Path:
        """Get the day's file, or raise `NotOnServer`."""
