"""Charts of a fit: its estimation, its covariance or dynamics, and regional means through time."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from dfgp._types import Array
from dfgp.data.quantity import Quantity, only_one
from dfgp.data.sphere import KM_PER_DEGREE
from dfgp.errors import InputError
from dfgp.fit import Fit
from dfgp.plot.figure import (
    Figure,
    by_day,
    caption,
    charts,
    legend_below,
    plain,
    styled,
    value_axis,
)
from dfgp.plot.style import DIFFERENCE_COLOURS, SERIES, UNSEEN, with_band

#: The caption of each variable that a trace may have. A fit's row shows the first four that it has.
_TRACED = {
    "gap_score": "Log-density across gaps",
    "log_likelihood": "Log-likelihood less its best",
    "noise_sd": "White noise σ",
    "fine_variance": "Fine variance τ²",
    "fine_dependence": "1 − γ",
    "lasting_variance": "Lasting, daily (⋯) SD",
    "memory_days": "Memory, days",
}
_POWERS = {"noise_sd": "", "fine_variance": "²", "lasting_variance": ""}  # of those with a unit


def traces(fits: Fit | Mapping[str, Fit]) -> Figure:
    """Draw the estimation step by step.

    Parameters
    ----------
    fits : Fit or mapping
        One fit, or several by label.

    Returns
    -------
    matplotlib.figure.Figure
        A row for each fit, and a line for each day or scale.
    """
    named, simulated = _named(fits)
    figure, panels = charts(4, "The estimation, step by step", simulated, len(named), 3.0)
    above: list[str] = []
    for row, (label, fit) in enumerate(named.items()):
        trace = fit.trace
        in_row = panels[4 * row : 4 * row + 4]
        if not trace.sizes["iteration"]:
            raise InputError(f"{label} was given its parameters, so it has no trace; fit it.")
        line = {"linewidth": 1, "marker": "." if trace.sizes["iteration"] < 20 else ""}
        in_row[0].set_ylabel(plain(label), fontweight="bold", fontsize=12)
        names = [name for name in _TRACED if name in trace]
        for axes, name in zip(in_row, names, strict=False):
            _draw_trace(axes, name, trace, fit, line)
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
            if names != above:
                words, heading = _TRACED[name], fit.parameters.quantity.heading
                caption(axes, heading(words, _POWERS[name]) if name in _POWERS else words)
        above = names
    for axes in panels[-4:]:
        axes.set_xlabel("Iteration")
    return figure


def _draw_trace(axes: Axes, name: str, trace: xr.Dataset, fit: Fit, line: dict[str, Any]) -> None:
    """One of the `_TRACED` variables against the step, with a line for each day or scale."""
    step = trace["iteration"] + 1
    if name == "gap_score":
        axes.plot(step, trace[name], color="#222", **line)
    elif name == "log_likelihood":
        axes.plot(step, trace[name] - trace[name].max(), color="#222", **line)
        axes.set_yscale("symlog", linthresh=10)
    elif name == "noise_sd":
        for instrument, colour, _ in styled(trace["instrument"].values):
            days = trace[name].sel(instrument=instrument)
            axes.plot(step, days, color=colour, **line)[0].set_label(plain(instrument))
        axes.legend(frameon=False, fontsize=9)
    elif name == "fine_variance":
        axes.plot(step, trace[name], color="#555", **line)
    elif name == "fine_dependence":
        axes.semilogy(step, 1 - trace[name], color="#555", **line)
    elif name == "lasting_variance":
        for component, _, colour in _by_component(trace, fit):
            axes.plot(step, np.sqrt(component[name]), color=colour, **line)
            axes.plot(step, np.sqrt(component["daily_variance"]), ":", color=colour, linewidth=1)
        _logarithmic(axes)
    else:
        for component, label, colour in _by_component(trace, fit):
            axes.plot(step, component[name], color=colour, label=label, **line)
        axes.legend(frameon=False, fontsize=8, loc="center left", bbox_to_anchor=(1, 0.5))
    if name in ("noise_sd", "fine_variance", "memory_days"):
        axes.set_ylim(bottom=0)


def _by_component(trace: xr.Dataset, fit: Fit) -> Iterator[tuple[xr.Dataset, str, Any]]:
    stored = fit.parameters.to_xarray()
    colours = [*colormaps["viridis"](np.linspace(0.85, 0, stored.sizes["scale"])), *SERIES[1::2]]
    for number, name in enumerate(_component_names(stored, " km")):
        yield trace.isel(component=number), name, colours[number]


def spectrum(fit: Fit) -> Figure:
    """Draw a multiscale fit's covariance components.

    The lasting part carries over from day to day, and the daily part is new each day. The
    component "level" is one number a day, which warms or cools every cell alike.

    Parameters
    ----------
    fit : Fit
        Of the multiscale model.

    Returns
    -------
    matplotlib.figure.Figure
        The standard deviation and the memory at each length scale.
    """
    if not isinstance(fit, Fit):
        raise InputError("A spectrum is of one Fit; give what DFGP.fit returns.")
    parameters = fit.parameters
    stored = parameters.to_xarray()
    if "lasting_variance" not in stored:
        raise InputError(
            f"The {parameters.model} model has no spectrum; draw its `propagators` instead."
        )
    figure, (size, memory) = charts(2, "The sea, scale by scale", parameters.simulated, height=4.0)
    names = _component_names(stored)
    count = stored.sizes["scale"]
    # The lengths are a geometric series, so even places make a logarithmic axis.
    places = np.append(np.arange(count), count + 0.4 + np.arange(len(names) - count))

    def draw(axes: Axes, values: Array, label: str, **style: Any) -> None:
        axes.plot(places[:count], values[:count], label=label, **style)
        axes.plot(places[count:], values[count:], **style)[0].set_linestyle("")

    lasting = {"color": "#222", "marker": "o"}
    daily = {"color": "#777", "marker": "s", "markerfacecolor": "white", "linestyle": ":"}
    draw(size, np.sqrt(stored["lasting_variance"].values), "Lasting", **lasting)
    draw(size, np.sqrt(stored["daily_variance"].values), "Daily", **daily)
    draw(memory, stored["memory_days"].values, "", **lasting)
    noise = zip(parameters.instruments, np.sqrt(stored["noise_variance"].values[0]), strict=True)
    for (name, sd), colour, _ in styled(noise):
        size.axhline(sd, color=colour, lw=1, ls="--", label=f"White noise of {plain(name)}")
    caption(size, parameters.quantity.heading("Standard deviation"))
    caption(memory, "Memory of the lasting part, days")
    for axes in size, memory:
        axes.axvspan(count - 0.3, places[-1] + 0.6, color=UNSEEN, zorder=0)
        axes.set(xlim=(-0.4, places[-1] + 0.6), xlabel="Length scale, km")
        axes.set_xticks(places, names)
    _logarithmic(size)
    memory.set_ylim(0, 1.1 * stored["memory_days"].values.max())
    legend_below(figure, size, min(2 + len(parameters.instruments), 5))
    return figure


def propagators(fits: Fit | Mapping[str, Fit]) -> Figure:
    """Draw the matrix H, which carries the basis weights to the next day.

    Parameters
    ----------
    fits : Fit or mapping
        One fit, or several by label.

    Returns
    -------
    matplotlib.figure.Figure
        Each fit's H and its eigenvalues. The multiscale model has none, and is refused.
    """
    named, simulated = _named(fits)
    figure, panels = charts(len(named) + 1, "The propagator H", simulated, height=4.4)
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 181))
    panels[-1].plot(circle.real, circle.imag, color="#777", linewidth=1, linestyle="--")
    for ((label, fit), colour, marker), axes in zip(styled(named.items()), panels, strict=False):
        matrix = _propagator(fit.parameters.to_xarray())
        image = axes.imshow(matrix, DIFFERENCE_COLOURS, vmin=-1, vmax=1, interpolation="nearest")
        axes.set(xlabel="Yesterday's weight", ylabel="Today's weight")
        axes.grid(False)
        caption(axes, plain(label))
        roots = np.linalg.eigvals(matrix)
        hollow: dict[str, Any] = {"marker": marker, "facecolors": "none", "edgecolors": colour}
        area = 80 if axes is panels[0] else 24  # so that no later fit hides the first
        panels[-1].scatter(roots.real, roots.imag, area, label=plain(label), **hollow)
    figure.colorbar(image, ax=panels[:-1], shrink=0.8, pad=0.02)
    panels[-1].set(aspect="equal", xlabel="Real part", ylabel="Imaginary part")
    figure.legend(frameon=False, loc="outside lower right", ncols=len(named))
    caption(panels[-1], "Eigenvalues")
    return figure


def series(
    estimates: xr.Dataset | Mapping[str, xr.Dataset],
    truth: xr.DataArray | None = None,
    title: str = "",
) -> Figure:
    """Draw estimates against time, with 95% bands.

    Parameters
    ----------
    estimates : xarray.Dataset or mapping
        An estimate and its error on time alone, as in `Fit.mean` or one cell of a map; or
        several by label.
    truth : xarray.DataArray, optional
        To draw beside them.
    title : str
        The headline.

    Returns
    -------
    matplotlib.figure.Figure
        A line and a band for each.
    """
    named = {"Estimate": estimates} if isinstance(estimates, xr.Dataset) else dict(estimates)
    held = [(label, Quantity.of(each.attrs)) for label, each in named.items()]
    if not named or any(named[label][each.name].dims != ("time",) for label, each in held):
        raise InputError("A series is on time alone; use Fit.mean, or select one cell of a map.")
    quantity = only_one(held)
    first = next(iter(named.values()))
    simulated = any(each.attrs.get("simulated") == "true" for each in named.values())
    place = first.attrs.get("region")
    title = title or (f"Mean over {place}" if place else quantity.title)
    figure, (axes,) = charts(1, title, simulated, height=3.6)
    for (label, each), colour, marker in styled(named.items()):
        time = each["time"].values
        mean, low, high = with_band(each, Quantity.of(each.attrs))
        axes.plot(time, mean, color=colour, marker=marker, markersize=4, label=plain(label))
        width = 8 if len(time) == 1 else 0
        axes.fill_between(time, low, high, color=colour, alpha=0.16, lw=width)
    if truth is not None:
        axes.plot(truth["time"].values, truth.values, "k:", marker="x", label="Truth")
    axes.set_ylabel(f"{quantity.axis}, with 95% bands")
    value_axis(axes, quantity)
    by_day(axes, first["time"].values)
    figure.legend(frameon=False, loc="outside right center")
    return figure


def _component_names(stored: xr.Dataset, unit: str = "") -> list[str]:
    """Lengths in km, then the names of the components that have no one length."""
    lengths = stored["length"].values * stored.attrs["cell_size"][1] * KM_PER_DEGREE
    scaled = [f"{length:,.{int(length < 10)}f}{unit}" for length in lengths]
    return [*scaled, *stored["component"].values[len(scaled) :]]


def _propagator(stored: xr.Dataset) -> Array:
    """H on the first day."""
    if "propagator" in stored:
        return stored["propagator"].values[0]
    if "basis_correlation" in stored:
        return np.diag(stored["basis_correlation"].values[stored["basis_level"].values])
    raise InputError(f"The {stored.model} model has no matrix H; draw its `spectrum` instead.")


def _logarithmic(axes: Axes) -> None:
    """A logarithmic scale, labelled in plain numbers."""
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(NullFormatter())


def _named(fits: Fit | Mapping[str, Fit]) -> tuple[dict[str, Fit], bool]:
    """The fits by label, and whether any is of simulated data."""
    named = {fits.parameters.model: fits} if isinstance(fits, Fit) else fits
    if not isinstance(named, Mapping) or not named:
        raise InputError("Give one Fit, or a dictionary of them by label.")
    return dict(named), any(fit.parameters.simulated for fit in named.values())
