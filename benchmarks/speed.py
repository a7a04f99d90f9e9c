"""How long people wait, beside a release in the same run: for `dfgp fuse`, and at the dashboard.

`florida` comes from DFGP_TEST_DATA. Everything else is simulated.
"""

import argparse
import contextlib
import os
import tempfile
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from unittest import mock

import dashboard
from measure import Cost, case_inputs, machine, run_dfgp
from real_cases import print_head, print_row
from release import LAST_RELEASE, ROOT, unpack
from stages import print_default_profile

PARTS = ("florida", "holdout", "paper", "viewing", "room", "profile")


class Bench:
    """Each of `PARTS` is a method."""

    def __init__(self, folder: Path, commit: str) -> None:
        self.folder, self.commit = folder, commit

    @cached_property
    def checkouts(self) -> tuple[Path, Path]:
        return unpack(self.commit, self.folder / "release"), ROOT

    @cached_property
    def week(self) -> list[Path]:
        run_dfgp("simulate", "--size", "paper", "-o", self.folder)
        return [self.folder / "infrared.nc", self.folder / "microwave.nc"]

    def florida(self) -> None:
        self._fuse("`florida`, best of 5", [each.resolve() for each in case_inputs("florida")], 5)

    def paper(self) -> None:
        self._fuse("The paper-size week", self.week, 1)

    def holdout(self) -> None:
        waits = []
        for checkout in self.checkouts:
            with _running(checkout):
                waits.append(dashboard.after_a_holdout())
        print_head("The dashboard, median of 3", "Release", "Now", "Ratio")
        labels = "New hold-out to a new estimate on screen", "To the whole run, with its scores"
        for label, before, after in zip(labels, *waits, strict=True):
            print_row(label, f"{before:.1f} s", f"{after:.1f} s", f"{after / before:.2f}")

    def viewing(self) -> None:
        if not (result := self.folder / "paper.nc").exists():
            run_dfgp("fuse", *self.week, "-o", result)
        dashboard.print_viewing(result)

    def room(self) -> None:
        dashboard.print_room()

    def profile(self) -> None:
        print_default_profile(case_inputs("florida"))

    def _fuse(self, label: str, inputs: list[Path], repeats: int) -> None:
        def cost(checkout: Path) -> Cost:
            output = self.folder / ("paper.nc" if repeats == 1 else "maps.nc")
            with _running(checkout):
                return run_dfgp("fuse", *inputs, "-o", output)

        costs = [list(map(cost, self.checkouts)) for _ in range(repeats)]
        before, after = map(min, zip(*costs, strict=True))
        print_head("`dfgp fuse`", "Release", "Now", "Ratio")
        both = (f"{each.seconds:.1f} s, {each.gigabytes:.1f} GB" for each in (before, after))
        print_row(label, *both, f"{after.seconds / before.seconds:.2f}")


@contextlib.contextmanager
def _running(checkout: Path) -> Iterator[None]:
    """So that `python -m dfgp` is that checkout's."""
    with contextlib.chdir(checkout), mock.patch.dict(os.environ, PYTHONPATH=str(checkout)):
        yield


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="default: all")
    parser.add_argument("--commit", default=LAST_RELEASE)
    arguments = parser.parse_args()
    print(f"{machine()}, beside {arguments.commit}", flush=True)
    with tempfile.TemporaryDirectory() as name:
        os.environ["XDG_CACHE_HOME"] = name
        bench = Bench(Path(name), arguments.commit)
        for part in arguments.only:
            print(flush=True)
            getattr(bench, part)()


if __name__ == "__main__":
    main()
