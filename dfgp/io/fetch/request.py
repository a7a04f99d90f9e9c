"""From a region and dates to files that are ready to fuse."""

from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

from dfgp._types import PathName
from dfgp.caches import user_cache
from dfgp.data.region import Region
from dfgp.errors import InputError
from dfgp.io.fetch import catalogue
from dfgp.io.fetch.catalogue import PRESETS, SOURCES
from dfgp.io.fetch.collect import alive, collect
from dfgp.io.fetch.product import Order
from dfgp.io.fetch.transfer import open_session
from dfgp.parallel.progress import Progress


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
    progress: Progress = True,
) -> list[Path]:
    """Download an infrared and a microwave product.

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
        "modis", which is the default, or "acspo". Neither ever stands in for the other.
    microwave : str, optional
        "amsre", "amsr2", "amsr3" or "windsat". The default follows from the dates.
    progress : bool or callable
        Show progress bars, or call this function with (label, days done, total).

    Returns
    -------
    list of pathlib.Path
        The files, infrared first.
    """
    if source not in SOURCES:
        raise InputError(f"There is no source {source!r}; choose from {', '.join(SOURCES)}.")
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
        kinds = {
            "infrared": catalogue.infrared(order, source, infrared),
            "microwave": catalogue.microwave(order, source, microwave),
        }
        if preset is not None and microwave is None:
            kinds["microwave"] = [
                each for each in kinds["microwave"] if each.name in named.products
            ]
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
    first, last, today = _day("--start", start), _day("--end", end), datetime.now(UTC).date()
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
