"""What a visitor asks to be fitted, and the script that does the same."""

from typing import Any, NamedTuple

import dfgp
from dfgp.app.sources import Source
from dfgp.engines import DEFAULT_MODEL

Box = tuple[float, float, float, float]


class Request(NamedTuple):
    instruments: tuple[str, ...]
    model: str = DEFAULT_MODEL
    resolutions: int = 3
    density: float = 1.0
    boxes: tuple[Box, ...] = ()
    random: float = 0.0
    days: tuple[int, ...] = ()  #: those held out, numbered from 1

    @property
    def settings(self) -> dict[str, Any]:
        return {"resolutions": self.resolutions, "density": self.density}

    def holdouts(self) -> list[Any]:
        blocks = [dfgp.Block(box, days=self.days) for box in self.boxes]
        return blocks + [dfgp.RandomFraction(self.random, days=self.days)] * (self.random > 0)

    def describe_holdouts(self) -> str:
        if not self.days:
            return "nothing"
        parts = [" ".join(f"{edge:g}" for edge in box) for box in self.boxes]
        parts += [f"{100 * self.random:g}%"] * (self.random > 0)
        return f"{' + '.join(parts)}, days {self.days[0]}-{self.days[-1]}"


def script(request: Request, source: Source) -> str:
    """Python that repeats a run. Everything from outside is written as a literal."""
    opening = "dfgp.simulate().instruments  # simulated data"
    if source.files:
        options = {"region": source.region, **source.options}
        keywords = ", ".join(f"{name}={value!r}" for name, value in options.items())
        opening = f"dfgp.open_instruments({list(source.files)!r}, {keywords})"
    settings = ", ".join(f"{name}={value!r}" for name, value in request.settings.items())
    fitting = [f"fit = dfgp.DFGP(model=model, {settings}, grid=grid).fit(used)"]
    if request.days:
        fitting = [
            f"days = {list(request.days)}",
            "holdouts = [",
            *(f"    dfgp.Block({box!r}, days=days)," for box in request.boxes),
            *[f"    dfgp.RandomFraction({request.random!r}, days=days),"] * (request.random > 0),
            "]",
            f"result = dfgp.cross_validate(used, holdouts, model, {settings}, grid=grid)",
            "print(result)",
            "fit = result.fits[model]",
        ]
    lines = [
        '"""Repeats a run of the dfgp dashboard. Any input files must be in this folder."""',
        "",
        "import dfgp",
        "",
        f"instruments = {opening}",
        f"grid = dfgp.choose_grid(instruments, region={source.region!r}, "
        f"resolution={source.resolution!r})",
        f"used = [each for each in instruments if each.name in {list(request.instruments)!r}]",
        f"model = {request.model!r}",
        *fitting,
        'dfgp.save(fit.smooth(), "smoothed.nc")',
        'dfgp.save(fit.filter(), "filtered.nc")',
    ]
    return "\n".join(lines) + "\n"
