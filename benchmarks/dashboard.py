"""How long the dashboard keeps people waiting, measured in Chromium on simulated scenes."""

import argparse
import os
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from measure import machine, run_dfgp

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from browsing import DFGP, Visitor, chromium, serving

VISITORS = 10
QUICK_MODEL = "--model", "fixed-rank", "--basis-resolutions", 1  # viewing costs the same for any


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--result", type=Path, help="a paper-size result; otherwise one is made")
    result = parser.parse_args().result
    print(f"{machine()}, shared with the browser\n\n| Wait | Seconds |\n|---|---|")
    with chromium() as browser, tempfile.TemporaryDirectory() as name:
        if not browser:
            raise SystemExit("This needs Chromium; `./run test` says how to get it.")
        os.environ["XDG_CACHE_HOME"] = name
        on_the_demo(browser)
        if result is None:
            result = Path(name) / "maps.nc"
            run_dfgp("simulate", "--size", "paper", "-o", name)
            run_dfgp("fuse", Path(name) / "infrared.nc", *QUICK_MODEL, "-o", result)
        with serving(*DFGP, "dashboard", "--no-browser", result, stdout=sys.stderr) as address:
            visitor = Visitor(browser, address)
            visitor.drawn(2)
            report("Day change, paper-size result", [change_day(visitor, n) for n in range(8)])
            report("Zoom, paper-size result", [zoom(visitor) for _ in range(5)])


def on_the_demo(browser: Any) -> None:
    start = time.perf_counter()
    with serving(*DFGP, "dashboard", "--no-browser", stdout=sys.stderr) as address:
        first = Visitor(browser, address)
        first.drawn()
        report("Start to first map, the first time", [time.perf_counter() - start])
        first.context.close()

    start = time.perf_counter()
    with serving(*DFGP, "dashboard", "--no-browser", stdout=sys.stderr) as address:
        teacher = Visitor(browser, address)
        teacher.drawn()
        report("Start to first map, after that", [time.perf_counter() - start])
        report("Day change", [change_day(teacher, n) for n in range(8)])
        teacher.tab("Hold out")
        teacher.press("The paper's design")
        teacher.reads("notice", "no longer match")
        report(
            "Refit, with the paper's hold-out", [wait_for(teacher, lambda: teacher.press("Refit"))]
        )

        students = []
        for _ in range(VISITORS - 1):
            students.append(Visitor(browser, address))
            students[-1].drawn()
        teacher.tab("Model")
        teacher.page.get_by_label("Model").select_option("paper: as published (slow)")
        teacher.press("Refit")
        teacher.reads("status", "Stochastic EM")
        waits = [change_day(student, n) for n in range(2) for student in students]
        if "Stochastic EM" not in teacher.text("status"):
            raise SystemExit("The refit ended before the visitors had been timed.")
        report(f"Day change, {VISITORS} visitors in turn while one refits", waits)
        for visitor in (teacher, *students):
            visitor.context.close()


def wait_for(visitor: Any, action: Callable[[], None]) -> float:
    """Seconds from an action until the last of the maps has its new values."""
    before, start = visitor.maps(), time.perf_counter()
    action()
    visitor.changed(before, panel=-1)
    return time.perf_counter() - start


def change_day(visitor: Any, turn: int) -> float:
    return wait_for(
        visitor, lambda: visitor.nudge("day", "ArrowLeft" if turn % 2 else "ArrowRight")
    )


def zoom(visitor: Any) -> float:
    visitor.page.mouse.move(*visitor.point(230, 0, panel=0))
    return wait_for(visitor, lambda: visitor.page.mouse.wheel(0, -150))


def report(label: str, seconds: list[float]) -> None:
    worst = f" (worst {max(seconds):.2f})" if len(seconds) > 1 else ""
    print(f"| {label} | {statistics.median(seconds):.2f}{worst} |", flush=True)


if __name__ == "__main__":
    main()
