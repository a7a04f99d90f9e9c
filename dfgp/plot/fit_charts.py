"""Charts of a fit: how its estimation went, its dynamics, and regional means through time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator

from dfgp.api.fit import Fit
from dfgp.errors import InputError
from dfgp.model.parameters import KalmanParameters
from dfgp.plot.axes import by_day, caption, charts, plain, styled
from dfgp.plot.figure import Figure
from dfgp.plot.style import DIFFERENCE_COLOURS


def traces(fits: Fit | Mapping[str, Fit]) -> Figure:
    """The estimation step by step, with a row for each fit and a line for each day."""
    named = _named(fits)
    simulated = any(fit.parameters.simulated for fit in named.values())
    figure, panels = charts(4, "The estimation, step by step", simulated, len(named), 3.0)
    for row, (label, fit) in enumerate(named.items()):
        trace, (climb, noise, variance, dependence) = fit.trace, panels[4 * row : 4 * row + 4]
        if not trace.sizes["iteration"]:
            raise InputError(f"{label} was given its parameters, so it has no trace; fit it.")
        steps = trace["iteration"].values + 1
        thin: dict[str, Any] = {"linewidth": 1, "marker": "." if len(steps) < 20 else ""}
        height = trace["log_likelihood"].values
        climb.plot(steps, height - height.max(), color="#222", **thin)
        climb.set_yscale("symlog", linthresh=10)
        climb.set_ylabel(plain(label), fontweight="bold", fontsize=12)
        for name, colour, _ in styled(trace["instrument"].values):
            days = trace["noise_sd"].sel(instrument=name)
            noise.plot(steps, days, color=colour, **thin)[0].set_label(plain(name))
        noise.set_ylim(bottom=0)
        noise.legend(frameon=False, fontsize=9)
        variance.plot(steps, trace["fine_variance"], color="#555", **thin)
        variance.set_ylim(bottom=0)
        dependence.semilogy(steps, 1 - trace["fine_dependence"], color="#555", **thin)
    captions = "Log-likelihood less its best", "Noise σ, °C", "Fine variance τ², °C²", "1 − γ"
    for axes, text in zip(panels, captions, strict=False):
        caption(axes, text)
    for axes in panels:
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    for axes in panels[-4:]:
        axes.set_xlabel("Iteration")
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


def _named(fits: Fit | Mapping[str, Fit]) -> dict[str, Fit]:
    named = {fits.parameters.model: fits} if isinstance(fits, Fit) else fits
    if not isinstance(named, Mapping) or not named:
        raise InputError("Give one Fit, or a dictionary of them by label.")
    return dict(named)
