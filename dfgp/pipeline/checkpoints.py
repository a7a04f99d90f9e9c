"""What an unfinished run has done so far, in a folder beside its output."""

import contextlib
import itertools
import os
import shutil
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dfgp._types import Array, PathName
from dfgp.engines.base import DayFit, Gaussian
from dfgp.errors import InputError
from dfgp.io.write.locks import LOCK, locked, sweep_drafts
from dfgp.io.write.output import replacing, write_dataset
from dfgp.pipeline.fitting import WindowFit
from dfgp.pipeline.mapping import DayMap
from dfgp.pipeline.stored import load_parameters

_BYTES_PER_CELL = 12


@contextlib.contextmanager
def sole_writer(output: PathName) -> Iterator[None]:
    """Refuse at once if another run is making this output. The folders that it made go if empty."""
    folder = _folder_of(output)
    made = [folder, *itertools.takewhile(lambda each: not each.exists(), folder.parents)]
    with contextlib.ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            is_ours = stack.enter_context(locked(folder))
        except OSError as error:
            raise InputError(
                f"Cannot write {folder} ({error.strerror}); choose a folder that you may write."
            ) from None
        if not is_ours:
            raise InputError(
                f"Another run is writing {output}; wait until it ends, or choose another output."
            )
        sweep_drafts(folder.parent)
        for drafts in folder.glob("*/"):
            sweep_drafts(drafts)
        try:
            yield
        finally:
            stack.close()
            with contextlib.suppress(OSError):
                (folder / LOCK).unlink()
                for each in made:
                    each.rmdir()


def _folder_of(output: PathName) -> Path:
    output = Path(output).resolve()
    return output.with_name(f"{output.name}.partial")


class Checkpoints:
    """Each job has a folder of its own, so that a run with other settings spoils none."""

    def __init__(self, output: PathName, key: str) -> None:
        self.folder = _folder_of(output) / key

    def others(self) -> bool:
        return any(each != self.folder for each in self.folder.parent.glob("*/"))

    def check_room(self, days: int, cells: int) -> None:
        folder = next(each for each in self.folder.parents if each.exists())
        needed = _BYTES_PER_CELL * days * cells
        free = shutil.disk_usage(folder).free
        if needed > free:
            raise InputError(
                f"Mapping {days:,} days needs at least {needed / 1e9:,.1f} GB of disk, and "
                f"{folder} has {free / 1e9:,.1f} GB free; write elsewhere, or map fewer days."
            )

    def has_fit(self, window: int) -> bool:
        return self._path("window", window).exists()

    def has_map(self, day: int) -> bool:
        return self._path("day", day).exists()

    def save_map(self, day: int, found: DayMap) -> None:
        """The fields are kept in the precision of the file."""
        arrays: dict[str, Any] = {f"by_instrument {n}": v for n, v in found.by_instrument.items()}
        for name, values in found.on_cells.items():
            arrays[f"on_cells {name}"] = values.astype("f4") if values.dtype == float else values
        self._write(self._path("day", day), lambda draft: np.savez(draft, **arrays))

    def load_map(self, day: int, part: str) -> dict[str, Array]:
        """One of the two parts of a `DayMap`."""
        with self._reading(self._path("day", day)) as stored:
            return {key.split()[1]: stored[key] for key in stored if key.startswith(part)}

    def save_fit(self, window: int, fit: WindowFit) -> None:
        """The arrays go last, and so vouch for the parameters."""
        arrays: dict[str, Any] = {name: getattr(fit, name) for name in WindowFit._fields[1:]}
        arrays["days"] = len(fit.days)
        numbers = {id(None): -1}
        for day, (parameters, coefficients, biases, converged) in enumerate(fit.days):
            if id(parameters) not in numbers:
                numbers[id(parameters)] = day
                write = partial(write_dataset, parameters.to_xarray())
                self._write(self._parameters(window, day), write)
            arrays |= {f"parameters {day}": numbers[id(parameters)], f"converged {day}": converged}
            for name, found in (("biases", biases), ("coefficients", coefficients)):
                if found:
                    arrays[f"{name} {day}"] = np.vstack(found)
        self._write(self._path("window", window), lambda draft: np.savez(draft, **arrays))

    def load_fit(self, window: int) -> WindowFit:
        def gaussian(name: str) -> Any:
            return Gaussian(stored[name][0], stored[name][1:]) if name in stored else None

        with self._reading(self._path("window", window)) as stored:
            days: list[DayFit] = []
            parameters: Any
            for day in range(int(stored["days"])):
                number = int(stored[f"parameters {day}"])
                if number == day:
                    parameters = load_parameters(self._parameters(window, day))
                else:
                    parameters = None if number < 0 else days[number].parameters
                rest = gaussian(f"coefficients {day}"), gaussian(f"biases {day}")
                days.append(DayFit(parameters, *rest, bool(stored[f"converged {day}"])))
            alone = bool(stored["stands_alone"])
            return WindowFit(days, stored["counts"], int(stored["iterations"]), alone)

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def _path(self, kind: str, number: int) -> Path:
        return self.folder / f"{kind}-{number + 1}.npz"

    def _parameters(self, window: int, day: int) -> Path:
        return self.folder / f"parameters-{window + 1}-{day + 1}"

    def _write(self, path: Path, write: Callable[[Path], object]) -> None:
        with replacing(path) as draft:
            write(draft)
            with draft.open("rb+") as file:
                os.fsync(file.fileno())  # or a power cut could leave the name without the contents

    @contextlib.contextmanager
    def _reading(self, path: Path) -> Iterator[Any]:
        try:
            with np.load(path) as stored:
                yield stored
        except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile) as error:
            with contextlib.suppress(OSError):
                path.unlink()
            raise InputError(
                f"The checkpoint {path} was damaged, and is removed; repeat the run to redo it."
            ) from error
