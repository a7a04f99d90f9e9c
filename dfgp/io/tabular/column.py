"""One column's cells, which know where they came from."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dfgp._types import Array
from dfgp.errors import InputError
from dfgp.io.tabular.labels import Label, plain

_MISSING = frozenset(
    {"", "-", "--", "---", ".", "?", "*", "na", "n/a", "n.a.", "#n/a", "nan", "-nan", "nat", "nd"}
    | {"null", "none", "missing", "no data", "nodata", "mm", "<na>", "\\n", "n.d.", "inf", "-inf"}
    | {"#value!", "#div/0!", "#num!", "#ref!"}
)


@dataclass(frozen=True)
class Column:
    """Each distinct text is held, and so parsed, once."""

    label: Label
    texts: list[str]  #: in order of first appearance; empty for a missing value
    codes: Array  #: each row's index into `texts`
    lines: Array
    place: Callable[[int], str]

    @classmethod
    def of(
        cls, label: Label, cells: list[str], lines: Array, place: Callable[[int], str]
    ) -> "Column":
        if "\0" in "".join(cells):  # pandas would compare the texts only up to that character
            cells = [cell.replace("\0", "\ufffd") for cell in cells]
        codes, distinct = pd.factorize(np.array(cells, object))
        texts = ["" if text.lower() in _MISSING else text for text in map(plain, distinct)]
        return cls(label, texts, codes, lines, place)

    def with_texts(self, texts: list[str]) -> "Column":
        return replace(self, texts=texts)

    def first_text(self) -> str:
        return next(filter(None, self.texts), "")

    def error(self, row: int, problem: str) -> InputError:
        return InputError(
            f"{self.place(self.lines[row])}: {self.texts[self.codes[row]][:60]!r} in the column "
            f"{self.label.text!r} {problem}."
        )

    def text_error(self, index: int, problem: str) -> InputError:
        """The error for the first row that holds `texts[index]`."""
        return self.error(int(np.argmax(self.codes == index)), problem)

    def refuse(self, wrong: Array, problem: str) -> None:
        """Raise for the first of the rows that are wrong, if any is."""
        if wrong.any():
            raise self.error(int(np.argmax(wrong)), problem)
