"""Choosing among products, and collecting the chosen one's days."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path

from dfgp.errors import InputError, warn
from dfgp.io.fetch.product import Product
from dfgp.io.fetch.transfer import NotOnServer, TransferFailed, Unreachable
from dfgp.parallel.progress import Progress, track

_FAILURES_IN_A_ROW = 3  # after so many days, the fault is the server's and not one file's
_DAYS_LISTED = 8


def alive(kind: str, products: Sequence[Product]) -> list[Product]:
    """The products that have any of the ordered days in their lives."""
    if found := [product for product in products if product.days]:
        return found
    days = products[0].order.days
    lives = "; ".join(dict.fromkeys(product.life for product in products))
    raise InputError(
        f"No {kind} product covers {days[0]} to {days[-1]} ({lives}); choose other dates."
    )


def collect(kind: str, products: Sequence[Product], progress: Progress) -> list[Path]:
    """The files of the first product that spans the days, or else of the one with most of them."""
    for product in products:
        files = list(filter(None, map(product.cached, product.order.days)))
        if len(files) == len(product.order.days):  # no server need be asked
            return files
    return _download(_choose(kind, products), progress)


def _choose(kind: str, products: Sequence[Product]) -> Product:
    served = []
    for product in products:
        try:
            product.confirm_life()
        except NotOnServer:
            continue
        if len(product.days) == len(product.order.days):
            return product
        served.append(product)
    if not served:
        names = " or ".join(dict.fromkeys(product.name for product in products))
        raise InputError(
            f"The server has no {names} dataset of the expected form; try another --source, or "
            "check DFGP_ERDDAP_URL if it is set."
        )
    return max(alive(kind, served), key=lambda product: len(product.days))


def _download(product: Product, progress: Progress) -> list[Path]:
    days, failures = product.days, 0
    files: list[Path] = []
    lacking: dict[str, list[date]] = {product.life: sorted({*product.order.days} - {*days})}
    with track(progress, product.name, len(days)) as advance:
        for day in days:
            try:
                files.append(product.cached(day) or product.download(day))
                failures = 0
            except NotOnServer:
                lacking.setdefault("the server does not have it", []).append(day)
            except TransferFailed as failure:
                failures += 1
                if isinstance(failure, Unreachable) or failures == _FAILURES_IN_A_ROW:
                    raise
                lacking.setdefault(f"{failure.cause}; try again later", []).append(day)
            advance()
    for reason, missed in lacking.items():
        if missed:
            warn(f"There is no {product.name} file for {_listed(missed)}: {reason}.")
    return files


def _listed(days: Sequence[date]) -> str:
    more = len(days) - _DAYS_LISTED
    return ", ".join(map(str, days[:_DAYS_LISTED])) + f" and {more} more days" * (more > 0)
