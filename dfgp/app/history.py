"""The table of a visitor's runs."""

from typing import Any

import dfgp
from dfgp.app.results import Run
from dfgp.engines import engine_named

_LENGTH = 30


def with_row(
    history: list[dict[str, Any]],
    run: Run,
    method: str,
    scores: dfgp.CrossValidation | None,
    seconds: float | None = None,
) -> list[dict[str, Any]]:
    """With a method's scores on a run's data at the top, in place of any earlier row of them."""
    request, engine = run.request, engine_named(method)
    assert request is not None
    has_basis = "resolutions" in engine.settings
    row: dict[str, Any] = {
        "Data": run.source.label,
        "Method": method,
        "Resolutions": request.resolutions if has_basis else "",
        "Scales": request.dynamic_scales or len(engine.scales) if engine.scales else "",
        "Functions": run.functions if has_basis else "",
        "Instruments": ", ".join(request.instruments),
        "Held out": request.describe_holdouts(),
    }
    others = [old for old in history if not row.items() <= old.items()]
    if scores is not None:
        row |= scores.summary.set_index(["method", "holdout"]).loc[method, "all"].to_dict()
    row["seconds"] = row.get("seconds") if seconds is None else seconds
    return [row, *others][:_LENGTH]
