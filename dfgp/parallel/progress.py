"""Progress reports: a bar in a terminal or in Jupyter, or a function of the caller's."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

Progress: TypeAlias = bool | Callable[[str, int, int], None]

_QUIET_SECONDS = 0.5  # short work shows no bar


@contextmanager
def track(progress: Progress, label: str, total: int) -> Iterator[Callable[[], object]]:
    """Give a function to call after each of `total` steps.

    A callback gets (label, steps done, total), and may raise to abandon the work.
    """
    if callable(progress):
        done = iter(range(1, sys.maxsize))
        progress(label, 0, total)
        yield lambda: progress(label, next(done), total)
    elif progress and label and (sys.stderr.isatty() or _in_jupyter()):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # without ipywidgets, tqdm complains and draws text
            from tqdm.auto import tqdm
        with tqdm(total=total, desc=label, delay=_QUIET_SECONDS, leave=False) as bar:
            yield bar.update
            bar.total = bar.n  # Jupyter paints a bar red if its work ends early
    else:
        yield lambda: None


def _in_jupyter() -> bool:
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")
