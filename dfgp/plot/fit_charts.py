"""Charts of a fit: its estimation, its spectrum or dynamics, and regional means through time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from dfgp._types import Array
from dfgp.api.fit import Fit
from dfgp.data.sphere import KM_PER_DEGREE
from dfgp.errors import InputError
from dfgp.model.multiscale import MultiscaleParameters
from dfgp.model.parameters import KalmanParameters
from dfgp.model.spectrum import COMPONENT_NAMES, LENGTHS
from dfgp.plot.axes import by_day, caption, charts, plain, styled
from dfgp.plot.figure import Figure
from dfgp.plot.style import DIFFERENCE_COLOURS, SERIES, UNSEEN

_UNSCALED = COMPONENT_NAMES[len(LENGTHS) :]  # the components that have no one length


def traces(fits: Fit | Mapping[str, Fit]) -> Figure:
    """The estimation step by step, with a row for each fit and a line for each day or scale."""
    named = _named(fits)
    simulated = any(fit.parameters.simulated for fit in named.values())
    figure, panels = charts(4, "The estimation, step by step", simulated, len(named), 3.0)
    above: tuple[str, ...] = ()
    for row, (label, fit) in enumerate(named.items()):
        trace, own = fit.trace, panels[4 * row : 4 * row + 4]
        if not trace.sizes["iteration"]:
            raise InputError(f"{label} was given its parameters, so it has no trace; fit it.")
        steps = trace["iteration"].values + 1
        thin: dict[str, Any] = {"linewidth": 1, "marker": "." if len(steps) < 20 else ""}
        own[0].set_ylabel(plain(label), fontweight="bold", fontsize=12)
        for name, colour, _ in styled(trace["instrument"].values):
            days = trace["noise_sd"].sel(instrument=name)
            own[1].plot(steps, days, color=colour, **thin)[0].set_label(plain(name))
        own[1].set_ylim(bottom=0)
        own[1].legend(frameon=False, fontsize=9)
        draw = _multiscale_trace if "gap_score" in trace else _kalman_trace
        captions = draw(fit, own, steps, thin)
        for axes, text in zip(own, captions, strict=True):
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
            if captions != above:
                caption(axes, text)
        above = captions
    for axes in panels[-4:]:
        axes.set_xlabel("Iteration")
    return figure


def _kalman_trace(
    fit: Fit, panels: list[Axes], steps: Array, thin: dict[str, Any]
) -> tuple[str, ...]:
    trace, (climb, _, variance, dependence) = fit.trace, panels
    height = trace["log_likelihood"].values
    climb.plot(steps, height - height.max(), color="#222", **thin)
    climb.set_yscale("symlog", linthresh=10)
    variance.plot(steps, trace["fine_variance"], color="#555", **thin)
    variance.set_ylim(bottom=0)
    dependence.semilogy(steps, 1 - trace["fine_dependence"], color="#555", **thin)
    return "Log-likelihood less its best", "Noise σ, °C", "Fine variance τ², °C²", "1 − γ"


def _multiscale_trace(
    fit: Fit, panels: list[Axes], steps: Array, thin: dict[str, Any]
) -> tuple[str, ...]:
    trace, (climb, _, size, memory) = fit.trace, panels
    climb.plot(steps, trace["gap_score"], color="#222", **thin)
    names = [*(f"{length:,.0f} km" for length in _lengths_km(fit)), *_UNSCALED]
    colours = [*colormaps["viridis"](np.linspace(0.85, 0, len(LENGTHS))), SERIES[1], SERIES[3]]
    for number, (name, colour) in enumerate(zip(names, colours, strict=True)):
        own = trace.isel(component=number)
        size.plot(steps, np.sqrt(own["lasting_variance"]), color=colour, **thin)
        size.plot(steps, np.sqrt(own["daily_variance"]), ":", color=colour, linewidth=1)
        memory.plot(steps, own["memory_days"], color=colour, label=name, **thin)
    _logarithmic(size)
    memory.set_ylim(bottom=0)
    memory.legend(frameon=False, fontsize=8, loc="center left", bbox_to_anchor=(1, 0.5))
    return "Log-density across gaps", "Noise σ, °C", "Lasting, daily (⋯) SD, °C", "Memory, days"


def spectrum(fit: Fit) -> Figure:
    """A multiscale fit's standard deviation and memory at each length scale.

    The lasting part carries over from day to day, and the daily part is new each day.
    """
    if not isinstance(fit, Fit):
        raise InputError("A spectrum is of one Fit; give what DFGP.fit returns.")
    own = fit.parameters
    if not isinstance(own, MultiscaleParameters):
        raise InputError(f"The {own.model} model has no spectrum; draw its `propagators` instead.")
    figure, (size, memory) = charts(2, "The sea, scale by scale", own.simulated, height=4.0)
    count = len(LENGTHS)
    # The lengths are a geometric series, so even places make a logarithmic axis.
    places = np.append(np.arange(count), count + 0.4 + np.arange(len(_UNSCALED)))

    def draw(axes: Axes, values: Array, label: str, **style: Any) -> None:
        axes.plot(places[:count], values[:count], label=label, **style)
        axes.plot(places[count:], values[count:], **style)[0].set_linestyle("")

    lasting = {"color": "#222", "marker": "o"}
    daily = {"color": "#777", "marker": "s", "markerfacecolor": "white", "linestyle": ":"}
    draw(size, np.sqrt(own.spectrum.lasting), "Lasting", **lasting)
    draw(size, np.sqrt(own.spectrum.daily), "Daily", **daily)
    draw(memory, own.spectrum.memory, "", **lasting)
    noise = zip(own.instruments, np.sqrt(own.noise_variance[0]), strict=True)
    for (name, sd), colour, _ in styled(noise):
        size.axhline(sd, color=colour, linewidth=1, linestyle="--", label=f"Noise of {plain(name)}")
    names = [*(f"{length:,.{int(length < 10)}f}" for length in _lengths_km(fit)), *_UNSCALED]
    for axes, text in (
        (size, "Standard deviation, °C"),
        (memory, "Memory of the lasting part, days"),
    ):
        axes.axvspan(count - 0.3, places[-1] + 0.6, color=UNSEEN, zorder=0)
        axes.set(xlim=(-0.4, places[-1] + 0.6), xlabel="Length scale, km")
        axes.set_xticks(places, names)
        caption(axes, text)
    _logarithmic(size)
    memory.set_ylim(0, 1.1 * own.spectrum.memory.max())
    figure.legend(frameon=False, loc="outside lower center", ncols=min(2 + len(own.instruments), 5))
    return figure


def propagators(fits: Fit | Mapping[str, Fit]) -> Figure:
    """Each fit's matrix H, which carries the basis weights to the next day, and its eigenvalues."""
    named = _named(fits)
    simulated = any(fit.parameters.simulated for fit in named.values())
    figure, panels = charts(len(named) + 1, "The propagator H", simulated, height=3.9)
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 181))
    panels[-1].plot(circle.real, circle.imag, color="#777", linewidth=1, linestyle="--")
    for ((label, fit), colour, marker), axes in zip(styled(named.items()), panels, strict=False):
        own = fit.parameters
        if not isinstance(own, KalmanParameters):
            raise InputError(f"The {own.model} model has no matrix H; draw its `spectrum` instead.")
        matrix = own.dynamics.transitions(own.basis, own.days)[0].propagator
        image = axes.imshow(matrix, DIFFERENCE_COLOURS, vmin=-1, vmax=1, interpolation="nearest")
        axes.set(xlabel="Yesterday's weight", ylabel="Today's weight")
        axes.grid(False)
        caption(axes, plain(label))
        roots = np.linalg.eigvals(matrix)
        panels[-1].scatter(roots.real, roots.imag, 14, colour, marker=marker, label=plain(label))
    figure.colorbar(image, ax=panels[:-1], shrink=0.8, pad=0.02)
    panels[-1].set(aspect="equal", xlabel="Real part", ylabel="Imaginary part")
    panels[-1].legend(fontsize=9, loc="upper left")
    caption(panels[-1], "Eigenvalues")
    return figure


def series(
    estimates: xr.Dataset | Mapping[str, xr.Dataset],
    truth: xr.DataArray | None = None,
    title: str = "",
) -> Figure:
    """Estimates on time alone, such as `Fit.mean` gives or one cell of a map, with 95% bands."""
    named = {"Estimate": estimates} if isinstance(estimates, xr.Dataset) else dict(estimates)
    if not named or any(each["sst"].dims != ("time",) for each in named.values()):
        raise InputError("A series is on time alone; use Fit.mean, or select one cell of a map.")
    first = next(iter(named.values()))
    simulated = any(each.attrs.get("simulated") == "true" for each in named.values())
    place = first.attrs.get("region")
    title = title or (f"Mean over {place}" if place else "Sea surface temperature")
    figure, (axes,) = charts(1, title, simulated, height=3.6)
    for (label, each), colour, marker in styled(named.items()):
        time, mean, reach = each["time"].values, each["sst"].values, 1.96 * each["sst_se"].values
        axes.plot(time, mean, color=colour, marker=marker, markersize=4, label=plain(label))
        width = 8 if len(time) == 1 else 0
        axes.fill_between(time, mean - reach, mean + reach, color=colour, alpha=0.16, lw=width)
    if truth is not None:
        axes.plot(truth["time"].values, truth.values, "k:", marker="x", label="Truth")
    axes.set_ylabel("SST, °C, with 95% bands")
    by_day(axes, first["time"].values)
    figure.legend(frameon=False, loc="outside right center")
    return figure


def _lengths_km(fit: Fit) -> Array:
    return LENGTHS * fit.parameters.cell_size[1] * KM_PER_DEGREE


def _logarithmic(axes: Axes) -> None:
    """A logarithmic scale, labelled in plain numbers."""
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(NullFormatter())


def _named(fits: Fit | Mapping[str, Fit]) -> dict[str, Fit]:
    named = {fits.parameters.model: fits} if isinstance(fits, Fit) else fits
    if not isinstance(named, Mapping) or not named:
        raise InputError("Give one Fit, or a dictionary of them by label.")
    return dict(named)
