"""The card that an object shows in Jupyter."""

from collections.abc import Mapping, Sequence
from html import escape

_BADGE = "<mark style='padding:0 .5em;border-radius:.6em'>simulated data</mark>"


def card(
    title: str,
    facts: Mapping[str, object],
    columns: Mapping[str, Sequence[object]] | None = None,
    simulated: bool = False,
) -> str:
    """A title, named facts and perhaps a table. Names come from files, so all is escaped."""

    def row(tag: str, cells: Sequence[object]) -> str:
        own = (f"<{tag} style='text-align:left'>{escape(str(cell))}</{tag}>" for cell in cells)
        return f"<tr>{''.join(own)}</tr>"

    listed = "".join(f"<li>{escape(k)}: {escape(str(v))}</li>" for k, v in facts.items())
    table = ""
    if columns:
        body = "".join(row("td", cells) for cells in zip(*columns.values(), strict=True))
        table = f"<table><thead>{row('th', list(columns))}</thead><tbody>{body}</tbody></table>"
    return (
        f"<div><b>{escape(title)}</b> {_BADGE if simulated else ''}"
        f"<ul style='margin:.3em 0'>{listed}</ul>{table}</div>"
    )
