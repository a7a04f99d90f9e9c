"""What a visitor asks to be fitted, and the script that does the same."""

from typing import Any, NamedTuple

import dfgp
from dfgp.app.places import Box
from dfgp.app.sources import Source
from dfgp.engines import DEFAULT_MODEL, engine_named
from dfgp.engines.base import DEFAULT_RESOLUTIONS


class Request(NamedTuple):
    instruments: tuple[str, ...]
    model: str = DEFAULT_MODEL
    resolutions: int = DEFAULT_RESOLUTIONS
    density: float = 1.0
    boxes: tuple[Box, ...] = ()
    random: float = 0.0
    days: tuple[int, ...] = ()  #: those held out, numbered from 1
    dynamic_scales: int | None = None
    clouds: int = 0  #: how many days later the clouds are from that are held out
    passes: float = 0.0
    withheld: str = ""  #: an instrument that is held out whole
    finest: str | None = None  #: whose data the other hold-outs take, if not the finest one's
    seen_by: str = ""
    platforms: float = 0.0  #: the share of the stations that is held out
    reference: str = ""  #: if it is not the first instrument for want of stations

    @property
    def settings(self) -> dict[str, Any]:
        scales = {"dynamic_scales": self.dynamic_scales} if self.dynamic_scales else {}
        reference = {"reference": self.reference} if self.reference else {}
        return {"resolutions": self.resolutions, "density": self.density, **scales, **reference}

    @property
    def fitted_instruments(self) -> tuple[str, ...]:
        return tuple(name for name in self.instruments if name != self.withheld)

    @property
    def viewers(self) -> tuple[str, ...]:
        """What `seen_by` may be. With no error of its passes, the reference sees the true field."""
        names = self.fitted_instruments
        if engine_named(self.model).shares_errors:
            return names
        return tuple(name for name in names if name != (self.reference or names[0]))

    def of_data(self) -> "Request":
        """What decides the observations that are fitted and scored, and nothing else."""
        of_the_model = "model", "resolutions", "density", "dynamic_scales", "seen_by"
        return self._replace(**{name: self._field_defaults[name] for name in of_the_model})

    def holdouts(self) -> list[Any]:
        scope: dict[str, Any] = {"days": self.days, "instrument": self.finest}
        found: list[Any] = [dfgp.WholeInstrument(self.withheld)] if self.withheld else []
        found += [dfgp.WholePlatforms(self.platforms)] if self.platforms else []
        found += [dfgp.WholePasses(self.passes, **scope)] if self.passes else []
        found += [dfgp.Block(box, **scope) for box in self.boxes]
        found += [dfgp.Clouds(self.clouds, **scope)] if self.clouds else []
        return found + [dfgp.RandomFraction(self.random, **scope)] * (self.random > 0)

    def describe_holdouts(self) -> str:
        parts = [f"{100 * self.passes:g}% of passes"] * (self.passes > 0)
        parts += [" ".join(f"{edge:g}" for edge in box) for box in self.boxes]
        parts += [f"clouds of {self.clouds:+d} days"] * (self.clouds > 0)
        parts += [f"{100 * self.random:g}%"] * (self.random > 0)
        span = "-".join(map(str, dict.fromkeys(self.days[:1] + self.days[-1:])))
        some = [f"{' + '.join(parts)}, day{'s' * ('-' in span)} {span}"] if parts else []
        whole = [f"all of {self.withheld}"] * bool(self.withheld)
        whole += [f"{100 * self.platforms:g}% of stations"] * (self.platforms > 0)
        return "; ".join(whole + some) or "nothing"


def _as_call(holdout: Any) -> str:
    given = (f"{name}={value!r}" for name, value in vars(holdout).items() if value is not None)
    return f"dfgp.{type(holdout).__name__}({', '.join(given)})"


def _opening(source: Source) -> list[str]:
    """The statements that open its instruments."""
    options = {"region": source.region, **source.reading.keywords()}
    keywords = ", ".join(f"{name}={value!r}" for name, value in options.items())
    of_files = f"dfgp.open_instruments({list(source.files)!r}, {keywords})"
    if source.base is not None:
        names = source.names[len(source.base.names) :]
        added = f"[replace(each, name=name) for each, name in zip({of_files}, {names!r})]"
        return [
            *_opening(source.base),
            "from dataclasses import replace",
            f"instruments += {added}",
        ]
    if source.sample:
        return [f"instruments = dfgp.sample_data({source.sample!r})"]
    if source.files:
        return [f"instruments = {of_files}"]
    return [
        "scene = dfgp.simulate()  # simulated data",
        "instruments = [*scene.instruments, dfgp.open_instrument(scene.buoys)]",
    ]


def script(request: Request, source: Source) -> str:
    """Python that repeats a run. Everything from outside is written as a literal.

    Its outputs have names of their own, since the downloaded maps will lie beside it.
    """
    settings = ", ".join(f"{name}={value!r}" for name, value in request.settings.items())
    fitting = [f"fit = dfgp.DFGP(model=model, {settings}, grid=grid).fit(used)"]
    view = f"as_seen_by={request.seen_by!r}" if request.seen_by else ""
    if holdouts := request.holdouts():
        fitting = [
            "holdouts = [",
            *(f"    {_as_call(each)}," for each in holdouts),
            "]",
            f"result = dfgp.cross_validate(used, holdouts, model, {settings}, grid=grid)",
            "print(result)",
            "fit = result.fits[model]",
        ]
    lines = [
        '"""Repeats a run of the dfgp dashboard. Any input files must be at the paths below."""',
        "",
        "import dfgp",
        "",
        *_opening(source),
        f"grid = dfgp.choose_grid(instruments, region={source.region!r}, "
        f"resolution={source.resolution!r})",
        f"used = [each for each in instruments if each.name in {list(request.instruments)!r}]",
        f"model = {request.model!r}",
        *fitting,
        f'dfgp.save(fit.smooth({view}), "repeat-smoothed.nc")',
        f'dfgp.save(fit.filter({view}), "repeat-filtered.nc")',
    ]
    return "\n".join(lines) + "\n"
