"""Progress reports: a bar in a terminal or in Jupyter, or a function of the caller's."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any, TypeAlias

Progress: TypeAlias = bool | Callable[[str, int, int], None]

_QUIET_SECONDS = 0.5  # short work shows no bar
_COLUMNS_IN_A_CELL = 80


@contextmanager
def track(progress: Progress, label: str, total: int) -> Iterator[Callable[[], object]]:
    """Give a function to call after each of `total` steps.

    A callback gets (label, steps done, total), and may raise to abandon the work.
    """
    if callable(progress):
        done = iter(range(1, sys.maxsize))
        progress(label, 0, total)
        yield lambda: progress(label, next(done), total)
    elif progress and label and (sys.stderr.isatty() or in_notebook()):
        from tqdm import tqdm

        with ExitStack() as stack:
            place: dict[str, Any] = {}
            if in_notebook():
                line = stack.enter_context(closing(_CellLine()))
                place = {"file": line, "position": 0, "ncols": _COLUMNS_IN_A_CELL}
            bar = tqdm(total=total, desc=label, delay=_QUIET_SECONDS, leave=False, **place)
            yield stack.enter_context(bar).update
    else:
        yield lambda: None


class _CellOutput:
    """The one output that holds all the bars of the running cell, and ends empty.

    Jupyter can rewrite an output but not remove it. A widget would therefore stay in the saved
    notebook, and show as an error once its kernel had gone.
    """

    def __init__(self) -> None:
        self._lines: dict[object, str] = {}
        self._handle: Any = None

    def show(self, owner: object, text: str) -> None:
        if self._handle is None:
            from IPython.display import display

            # Empty at first, so that nothing sticks where outputs cannot be rewritten.
            self._handle = display({}, raw=True, display_id=True)
            ipython().events.register("post_execute", self._end_cell)
        self._lines[owner] = text
        self._draw()

    def hide(self, owner: object) -> None:
        if self._lines.pop(owner, None):
            self._draw()

    def _draw(self) -> None:
        text = "\n".join(self._lines.values())
        self._handle.update({"text/plain": text} if text else {}, raw=True)

    def _end_cell(self) -> None:
        """After an error, the traceback can keep a generator alive, and its bar open."""
        ipython().events.unregister("post_execute", self._end_cell)
        self._lines.clear()
        self._draw()
        self._handle = None


_CELL_OUTPUT = _CellOutput()


class _CellLine:
    """A file for tqdm to write one bar to."""

    encoding = "utf-8"

    def write(self, text: str) -> None:
        if text.strip():
            _CELL_OUTPUT.show(self, text.strip())

    def close(self) -> None:
        _CELL_OUTPUT.hide(self)


def ipython() -> Any:
    return sys.modules["IPython"].get_ipython()


def in_notebook() -> bool:
    return "IPython" in sys.modules and hasattr(ipython(), "kernel")
