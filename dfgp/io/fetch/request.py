"""From a region and dates to files that are ready to fuse."""

from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

from dfgp._types import PathName
from dfgp.caches import user_cache
from dfgp.data.region import Region
from dfgp.errors import InputError, warn
from dfgp.io.fetch import catalogue
from dfgp.io.fetch.catalogue import PRESETS, SOURCES
from dfgp.io.fetch.product import Order, RemoteProduct
from dfgp.io.fetch.transfer import NotOnServer, TransferFailed, Unreachable, open_session
from dfgp.parallel.progress import Progress, track

_FAILURES_IN_A_ROW = 3  # after so many days, the fault is the server's and not one file's
_DAYS_LISTED = 8


def fetch(
    region: Sequence[float] | None = None,
    start: str | date | None = None,
    end: str | date | None = None,
    *,
    preset: str | None = None,
    folder: PathName | None = None,
    source: str = "open",
    infrared: str | None = None,
    microwave: str | None = None,
    chlorophyll: str | None = None,
    progress: Progress = True,
) -> list[Path]:
    """Download an infrared and a microwave product of SST, or one of chlorophyll.

    Files that are already whole are kept. A day that cannot be had gives a warning.

    Parameters
    ----------
    region, start, end : optional
        A (west, east, south, north) box, and the first and last day, as in "2010-01-08".
    preset : str, optional
        "paper" stands for the paper's region, week and instruments. A region or a day that is
        given as well takes the place of the preset's.
    folder : str or path, optional
        Where to keep the files. The default is `dfgp/downloads` in the user's cache.
    source : str
        "open" needs no account. "nasa" needs the extra `nasa` and an Earthdata Login.
    infrared : str, optional
        "modis", which is the default, "viirs" or "acspo". None ever stands in for another.
    microwave : str, optional
        "amsre", "amsr2", "amsr3" or "windsat". The default follows from the dates.
    chlorophyll : str, optional
        "modis" or "viirs": that instrument's chlorophyll, in place of any SST.
    progress : bool or callable
        Show progress bars, or call this function with (label, days done, total).

    Returns
    -------
    list of pathlib.Path
        The files, infrared first.
    """
    if source not in SOURCES:
        raise InputError(f"There is no source {source!r}; choose from {', '.join(SOURCES)}.")
    if chlorophyll is not None and (preset or infrared or microwave):
        raise InputError(
            "--chlorophyll is fetched by itself; leave out --preset, --infrared and --microwave."
        )
    if preset is not None:
        if preset not in PRESETS:
            raise InputError(f"There is no preset {preset!r}; choose from {', '.join(PRESETS)}.")
        named = PRESETS[preset]
        region = named.region if region is None else region
        start, end = start or named.start, end or named.end
    if region is None or start is None or end is None:
        raise InputError("Nothing says what to fetch; give --bbox, --start and --end, or --preset.")

    with open_session() as session:
        order = Order(_region(region), _days(start, end), user_cache("downloads", folder), session)
        if chlorophyll is not None:
            kinds = {"chlorophyll": catalogue.chlorophyll(order, source, chlorophyll)}
        else:
            kinds = {
                "infrared": catalogue.infrared(order, source, infrared),
                "microwave": catalogue.microwave(order, source, microwave),
            }
        if preset is not None and microwave is None:
            kinds["microwave"] = [one for one in kinds["microwave"] if one.name in named.products]
        # Dates are judged before anything is downloaded.
        for kind in reversed(kinds):
            kinds[kind] = alive(kind, kinds[kind])
        files = [file for kind in kinds for file in collect(kind, kinds[kind], progress)]
    if not files:
        raise InputError(
            f"The servers gave no files for {order.days[0]} to {order.days[-1]}; choose other "
            "dates or another --source."
        )
    return files


def _region(bounds: Sequence[float]) -> Region:
    """The box with its west in [-180, 180), so that either convention finds the same files."""
    region = Region.parse(bounds)
    shift = 360 * ((region.west + 180) // 360)
    return region._replace(west=region.west - shift, east=region.east - shift)


def _days(start: str | date, end: str | date) -> list[date]:
    first = _day("--start", start)
    last = _day("--end", end)
    today = datetime.now(UTC).date()
    if last < first:
        raise InputError(f"--end {last} is before --start {first}; swap them.")
    if last > today:
        raise InputError(f"--end {last} is in the future; give a day up to {today}.")
    return [first + timedelta(days) for days in range((last - first).days + 1)]


def _day(option: str, given: str | date) -> date:
    try:
        return datetime.fromisoformat(str(given)).date()
    except ValueError:
        raise InputError(f"{option} {given} is not a date; write it like 2010-01-08.") from None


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
            kept = (product.cached(day) or product.stopgap(day) for day in product.order.days)
            if len(files := list(filter(None, kept))) < len(product.order.days):
                other = f" Or else {product.alternative}." * bool(product.alternative)
                raise InputError(f"{failure.args[0]}{other}") from None
            warn(f"The earlier files of {product.name} are kept, as {failure.cause}.")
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
    """Each day's file. A day that fails is reported, unless the fault seems the server's."""
    days = product.days
    failures = 0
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
                    why = f"{failure.cause}; try again later"
                    failures += 1
                    if isinstance(failure, Unreachable) or failures == _FAILURES_IN_A_ROW:
                        raise
                if earlier := product.stopgap(day):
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
