"""The dashboard's waits, for `speed.py`. Chromium shares the machine's cores with the server."""

import os
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import psutil
from real_cases import print_head, print_row

import dfgp

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from browsing import DFGP, Visitor, chromium, serving

VISITORS, MINUTE = 30, 60.0
# Each page notes for itself when its news came, so that watching thirty costs little.
_WATCH = """() => {
  const models = [...Bokeh.documents[0].all_models], start = performance.now()
  const named = name => models.filter(model => model.css_classes?.includes(name))
  const [status] = named('status'), marks = named('mark'), seen = window.seen = {}
  const note = name => { seen[name] ??= (performance.now() - start) / 1000 }
  for (const model of [status, ...marks]) model.properties.text.change.connect(() => {
    if (status.text.includes('queue')) note('queued')
    if (marks.some(mark => mark.text.includes('Earlier'))) note('changed')
    else if (seen.changed) note('estimate')
    if (seen.changed && status.text.includes('Showing')) note('whole')
  })
}"""


@contextmanager
def _visiting(*arguments: object) -> Iterator[Callable[..., Any]]:
    """A server, and what opens a page of it."""
    with chromium() as browser:
        if not browser:
            raise SystemExit("This needs Chromium; `./run test` says how to get it.")
        with serving(*DFGP, "dashboard", "--no-browser", *arguments, stdout=sys.stderr) as address:
            yield lambda *size: Visitor(browser, address, *size)


def _hold_out(visitor: Any, box: Sequence[float]) -> None:
    typed = visitor.page.locator("textarea")
    typed.fill(" ".join(map(str, box)))
    typed.press("Tab")


def after_a_holdout() -> tuple[float, float]:
    """The seconds until the estimate has new values, and until nothing is left to do."""
    waits = []
    with _visiting() as visit:
        visitor = visit()
        visitor.drawn()
        has_to_refit = visitor.page.get_by_role("button", name="Refit").is_visible()  # as in 0.1
        visitor.page.get_by_text("Hold out", exact=True).click()
        for west in (180, 200, 220):
            before, start = visitor.maps(), time.perf_counter()
            _hold_out(visitor, (west, west + 15, -20, 0))
            if has_to_refit:
                visitor.press("Refit")
            visitor.changed(before)
            first = time.perf_counter() - start
            visitor.drawn()
            waits.append((first, time.perf_counter() - start))
    first, whole = np.median(waits, axis=0)
    return first, whole


def print_viewing(paper_size_result: Path) -> None:
    print_head("Wait", "Seconds")
    with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, XDG_CACHE_HOME=cache):
        for when in ("the first time", "after that"):
            start = time.perf_counter()
            with _visiting() as visit:
                visitor = visit()
                visitor.until(lambda own=visitor: (maps := own.maps()) and maps[0]["count"])
                _report(f"Start to the observations, {when}", [time.perf_counter() - start])
                visitor.drawn()
                _report(f"Start to all the maps, {when}", [time.perf_counter() - start])
                days = [_change_day(visitor, n) for n in range(8)]
    _report("Day change", days)
    with _visiting(paper_size_result) as visit:
        visitor = visit()
        visitor.drawn(2)
        _report("Day change, paper-size result", [_change_day(visitor, n) for n in range(8)])
        _report("Zoom, paper-size result", [_zoom(visitor) for _ in range(5)])


def print_room() -> None:
    """Each visitor holds out a box of their own, so no two share a fit."""
    boxes = [(150 + 3 * n, 160 + 3 * n + n // 2, -20, 0) for n in range(VISITORS)]
    with _visiting() as visit:
        room = []
        for _ in boxes:
            room.append(visitor := visit((1280, 720)))
            visitor.drawn()
            visitor.tab("Hold out")
        (server,) = (p for p in psutil.Process().children() if "dashboard" in p.cmdline())
        memory, days, start = [server.memory_info().rss], [], time.perf_counter()
        turns = dict.fromkeys(room, 0)

        def look_at_another_day(visitor: Any) -> None:
            days.append(_change_day(visitor, turns[visitor]))
            turns[visitor] += 1
            memory.append(server.memory_info().rss)

        for number, (visitor, box) in enumerate(zip(room, boxes, strict=True)):
            time.sleep(max(start + number * (MINUTE - 5) / VISITORS - time.perf_counter(), 0))
            visitor.page.evaluate(_WATCH)
            _hold_out(visitor, box)
            if time.perf_counter() < start + (number + 0.5) * (MINUTE - 5) / VISITORS:
                look_at_another_day(room[number - VISITORS // 2])
        spread = time.perf_counter() - start
        for visitor in room:
            while "whole" not in visitor.page.evaluate("seen"):
                look_at_another_day(room[len(days) % VISITORS])
                time.sleep(3)
        seen = [visitor.page.evaluate("seen") for visitor in room]
        infrared, wrong = dfgp.simulate(progress=False).infrared["sst"], 0
        for visitor, (west, east, south, north) in zip(room, boxes, strict=True):
            day = infrared[4 + turns[visitor] % 2]
            hidden = day.sel(lon=slice(west, east), lat=slice(south, north)).count()
            wrong += int(visitor.maps()[0]["count"] != day.count() - hidden)
        errors = sum(bool(each.faults) or "Try" not in each.text("notice") for each in room)
    print_head(f"A room of {VISITORS}, with new hold-outs within {spread:.0f} s", "")
    _report("Seconds to a new estimate on screen", [each["estimate"] for each in seen])
    _report("Seconds to the whole run", [each["whole"] for each in seen])
    _report(f"Seconds for a day change meanwhile, of {len(days)}", days)
    print_row("Visitors who saw their place in the queue", sum("queued" in each for each in seen))
    print_row("With an error; with data other than their own", f"{errors}; {wrong}")
    print_row(
        "The server's memory, GB", f"{memory[0] / 1e9:.2f} before, {max(memory) / 1e9:.2f} at most"
    )


def _wait_for(visitor: Any, action: Callable[[], None]) -> float:
    """Seconds from an action until the last of the maps has its new values."""
    before, start = visitor.maps(), time.perf_counter()
    action()
    visitor.changed(before, panel=-1)
    return time.perf_counter() - start


def _change_day(visitor: Any, turn: int) -> float:
    return _wait_for(
        visitor, lambda: visitor.nudge("day", "ArrowLeft" if turn % 2 else "ArrowRight")
    )


def _zoom(visitor: Any) -> float:
    visitor.page.mouse.move(*visitor.point(230, 0, panel=0))
    return _wait_for(visitor, lambda: visitor.page.mouse.wheel(0, -150))


def _report(label: str, seconds: list[float]) -> None:
    worst = f" (worst {max(seconds):.2f})" if len(seconds) > 1 else ""
    print_row(label, f"{statistics.median(seconds):.2f}{worst}")
