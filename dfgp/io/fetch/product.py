"""What every downloadable product offers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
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
class Product(ABC):
    """One instrument's daily files on one server, for one order."""

    order: Order
    name: str
    first: date
    last: date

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
        """The day's file, if it is here and whole."""

    @abstractmethod
    def download(self, day: date) -> Path:
        """Get the day's file, or raise `NotOnServer`."""
