"""Choosing among products, and collecting the chosen one's days."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path

from dfgp.errors import InputError, warn
from dfgp.io.fetch.product import RemoteProduct
from dfgp.io.fetch.transfer import NotOnServer, TransferFailed, Unreachable
from dfgp.parallel.progress import Progress, track

_FAILURES_IN_A_ROW = 3  # after so many days, the fault is the server's and not one file's
_DAYS_LISTED = 8


def alive(kind: str, products: Sequence[RemoteProduct]) -> list[RemoteProduct]:
    """The products that have any of the ordered days in their lives."""
    if found := [product for product in products if product.days]:
        return found
    days = products[0].order.days
    lives = "; ".join(dict.fromkeys(product.life for product in products))
    raise InputError(
        f"No {kind} product covers {days[0]} to {days[-1]} ({lives}); choose other dates"
        f"{_or_else(products[0])}."
    )


def collect(kind: str, products: Sequence[RemoteProduct], progress: Progress) -> list[Path]:
    """The files of the product that lived through most of the days; of equals, the first.

    The dates alone choose it, so what a server answers never changes the instrument.
    """
    product = max(products, key=lambda each: len(each.days))
    files = list(filter(None, map(product.cached, product.order.days)))
    if len(files) < len(product.order.days):  # or else no server need be asked
        try:
            _confirm(kind, product)
            files = _download(product, progress)
        except TransferFailed as failure:
            kept = (product.cached(day) or product.provisional(day) for day in product.order.days)
            if len(files := list(filter(None, kept))) < len(product.order.days):
                other = f" Or else {product.alternative}." * bool(product.alternative)
                raise InputError(f"{failure.args[0]}{other}") from None
            warn(f"The earlier quick looks of {product.name} are kept, as {failure.cause}.")
    for remark in product.remarks(files):
        warn(remark)
    if quick := [day for day in product.days if product.provisional(day) in files]:
        warn(
            f"{product.name} has only quick looks for {_listed(quick)}, which may lack orbits; "
            "run this again later for the final files."
        )
    return files


def _confirm(kind: str, product: RemoteProduct) -> None:
    try:
        product.confirm_life()
    except NotOnServer:
        raise InputError(
            f"The server has no {product.name} dataset of the expected form; try another "
            f"--source, or check DFGP_ERDDAP_URL if it is set{_or_else(product)}."
        ) from None
    alive(kind, [product])


def _or_else(product: RemoteProduct) -> str:
    return f"; or {product.alternative}" * bool(product.alternative)


def _download(product: RemoteProduct, progress: Progress) -> list[Path]:
    days, failures = product.days, 0
    files: list[Path] = []
    lacking: dict[str, list[date]] = {product.life: sorted({*product.order.days} - {*days})}
    with track(progress, product.name, len(days)) as advance:
        for day in days:
            try:
                files.append(product.cached(day) or product.download(day))
                failures = 0
            except (NotOnServer, TransferFailed) as failure:
                why = "the server does not have it"
                if isinstance(failure, TransferFailed):
                    why, failures = f"{failure.cause}; try again later", failures + 1
                    if isinstance(failure, Unreachable) or failures == _FAILURES_IN_A_ROW:
                        raise
                if earlier := product.provisional(day):
                    files.append(earlier)
                else:
                    lacking.setdefault(why, []).append(day)
            advance()
    for reason, missed in lacking.items():
        if missed:
            warn(f"There is no {product.name} file for {_listed(missed)}: {reason}.")
    return files


def _listed(days: Sequence[date]) -> str:
    more = len(days) - _DAYS_LISTED
    return ", ".join(map(str, days[:_DAYS_LISTED])) + f" and {more} more days" * (more > 0)
