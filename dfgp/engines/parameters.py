"""What every model's parameters share: their stored form, users' values, and use on other data."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeAlias, TypeVar

import numpy as np

from dfgp._types import Array, PathName
from dfgp.data.grid import Grid
from dfgp.data.problem import Problem
from dfgp.data.quantity import SST, Quantity
from dfgp.data.region import Region
from dfgp.engines.basis import Basis, lay_basis
from dfgp.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

#: A record's fields, each with its stored name, dimensions and description (docs/files.md).
Layout: TypeAlias = dict[str, tuple[str, tuple[str, ...], str]]
AnyModel = TypeVar("AnyModel", bound="Parameters")
MAX_DEPENDENCE = 1 - 1e-5  #: for any correlation

COVARIATES: Layout = {
    "centre": ("covariate_centre", ("covariate",), "taken off each covariate"),
    "scale": ("covariate_scale", ("covariate",), "divides each covariate"),
}
_TOP: Layout = {
    "noise_variance": ("noise_variance", ("time", "instrument"), "σ², in °C²"),
    "bias": ("bias", ("instrument",), "the bias, or its prior mean, in °C"),
    "bias_variance": ("bias_variance", ("instrument",), "the variance about that"),
}
#: How the stored variables, and users' values, go with the quantity's unit, by their names' ends.
_POWERS = {
    2: ("variance", "innovation"),
    1: ("_sd", "bias", "_difference", "trend_coefficients", "_eastward", "trend_mean", "_offset"),
    -2: ("front_contrast",),
}
_BASIS: Layout = {
    "lon": ("basis_lon", ("function",), "centre, in degrees east"),
    "lat": ("basis_lat", ("function",), "centre, in degrees north"),
    "level": ("basis_level", ("function",), "resolution, from 0 for the coarsest"),
    "spacing_km": ("basis_spacing_km", ("resolution",), "distance between centres"),
}


class Stored(NamedTuple):
    """What an engine adds to the stored form."""

    records: list[tuple[object, Layout]]
    coords: dict[str, Any]
    fine_scale: str


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Parameters(ABC):
    """Everything that a model needs, besides the data, to make maps.

    `Fit.parameters` and `load_parameters` give them. Read them with `to_xarray`, which has them in
    the quantity's own units, or in log10. The attributes are in `quantity.scale`: for SST, in °C.

    Attributes
    ----------
    model : str
        The model's name.
    days : numpy.ndarray
        The days that they were fitted to.
    instruments : tuple of str
        The instruments' names, from the reference on.
    region, cell_size : tuple of float
        Of the cells, in degrees.
    noise_variance : numpy.ndarray
        σ², by day and instrument.
    bias, bias_variance : numpy.ndarray
        By instrument. A variance of zero holds a bias fixed.
    basis : Basis
        As `DFGP.basis` gives it.
    simulated : bool
        Whether they were estimated from simulated data.
    quantity : Quantity
        What they describe.
    """

    model: str
    days: Array
    instruments: tuple[str, ...]
    region: Region
    cell_size: tuple[float, float]
    noise_variance: Array
    bias: Array
    bias_variance: Array
    basis: Basis
    simulated: bool = False
    quantity: Quantity = SST

    def on_days(self, days: Array) -> Self:
        """Give the parameters for other days.

        Parameters
        ----------
        days : numpy.ndarray
            Of `datetime64[D]`.

        Returns
        -------
        Parameters
            Those that vary by day are filled in as docs/files.md describes.
        """
        noise = np.tile(self.noise_variance[0], (len(days), 1))
        return replace(self, days=days, noise_variance=noise)

    def to_xarray(self) -> "xr.Dataset":
        """Give the parameters in their saved form.

        Returns
        -------
        xarray.Dataset
            Each variable describes itself.
        """
        import xarray as xr  # workers do without it

        from dfgp.io.write.output import stamp

        stored = self._stored()
        time = self.days.astype("M8[ns]")  # as in the maps
        unit = self.quantity.error_symbol or "1"
        dataset = xr.Dataset(
            {
                name: (
                    dims,
                    np.array(getattr(record, field)),
                    {"long_name": description.replace("°C", unit if unit == "°C" else f"({unit})")},
                )
                for record, layout in [(self, _TOP), (self.basis, _BASIS), *stored.records]
                for field, (name, dims, description) in layout.items()
            },
            coords={"time": time, "instrument": list(self.instruments), **stored.coords},
            attrs={
                **stamp("parameters", "Parameters of a dfgp model", self.simulated),
                "model": self.model,
                "fine_scale": stored.fine_scale,
                "region": list(self.region),
                "cell_size": list(self.cell_size),
                **self.quantity.attrs,
            },
        )
        return rescaled(dataset, self.quantity.scale)

    def save(self, path: PathName) -> None:
        """Write a file for `load_parameters` and `dfgp fuse --params`.

        Parameters
        ----------
        path : str or path
            A NetCDF file, which is written whole or not at all.
        """
        from dfgp.io.write.output import save_whole

        save_whole(self.to_xarray(), path)

    @abstractmethod
    def _stored(self) -> Stored: ...

    def _rereferenced(self, order: list[int], shift: float) -> Self:
        """With the engine's own values for these instruments, and the field raised by `shift`."""
        return self

    def _moved(self, grid: Grid) -> Self:
        """For cells of the same size elsewhere."""
        return replace(self, region=grid.region, basis=lay_basis(grid, list(self.basis.spacing_km)))

    def __repr__(self) -> str:
        return (
            f"<Parameters of the {self.model} model: {', '.join(self.instruments)}; "
            f"{self.days[0]} to {self.days[-1]}; {len(self.basis)} basis functions>"
        )


def common_fields(model: str, problem: Problem) -> dict[str, Any]:
    """The fields of `Parameters` that say what they were fitted to."""
    return {
        "model": model,
        "days": problem.dates,
        "instruments": problem.instruments,
        "region": problem.grid.region,
        "cell_size": problem.grid.cell_size,
        "quantity": problem.quantity,
    }


def rescaled(values: Any, factor: float) -> Any:
    """Parameters by name, in a dataset or a mapping, for a field that is this many times as large.

    What is not a number is left for the engine to refuse.
    """

    def times(value: Any, by: float) -> Any:
        if isinstance(value, Mapping):
            return {key: times(each, by) for key, each in value.items()}
        with suppress(TypeError, ValueError):
            return value * by if hasattr(value, "ndim") else np.asarray(value, float)[()] * by
        return value

    if factor == 1:
        return values
    changed = {
        name: times(value, factor**power)
        for name, value in values.items()
        for power, ends in _POWERS.items()
        if str(name).endswith(ends)
    }
    if not hasattr(values, "assign"):
        return {**values, **changed}
    return values.assign({n: values[n].copy(data=each.values) for n, each in changed.items()})


def read_record(dataset: "xr.Dataset", layout: Layout) -> dict[str, Any]:
    """A record's fields from their stored variables, which must be finite."""
    fields = {}
    for field, (name, dims, _) in layout.items():
        values = dataset[name].transpose(*dims).values
        if not np.isfinite(values).all() or (name.endswith("_variance") and (values < 0).any()):
            raise ValueError(f"{name} has impossible values")
        fields[field] = values.astype("datetime64[D]") if values.dtype.kind == "M" else values
    return fields


def read_labels(dataset: "xr.Dataset", name: str) -> tuple[str, ...]:
    return tuple(map(str, dataset[name].values))


def read_common(dataset: "xr.Dataset") -> dict[str, Any]:
    """All the fields of `Parameters`."""
    width, height = dataset.attrs["cell_size"]
    return {
        "model": dataset.attrs["model"],
        "days": dataset["time"].values.astype("datetime64[D]"),
        "instruments": read_labels(dataset, "instrument"),
        "region": Region(*map(float, dataset.attrs["region"])),
        "cell_size": (float(width), float(height)),
        "basis": Basis(**read_record(dataset, _BASIS)),
        "simulated": dataset.attrs["simulated"] == "true",
        "quantity": Quantity.of(dataset.attrs),
        **read_record(dataset, _TOP),
    }


def covariate_names(parameters: Parameters) -> tuple[str, ...]:
    return tuple(parameters._stored().coords.get("covariate", ()))


def implied_settings(parameters: Parameters) -> dict[str, Any]:
    """What a result's record takes from the parameters, which may have been given."""
    return {
        "covariates": covariate_names(parameters),
        "basis_functions": len(parameters.basis),
        "basis_spacing_km": parameters.basis.spacing_km,
    }


def transfer(parameters: AnyModel, problem: Problem) -> AnyModel:
    """The same parameters, arranged for this problem's days, instruments and cells."""
    if (fitted := covariate_names(parameters)) != problem.covariate_names:
        raise InputError(
            f"The parameters were fitted with the covariates {', '.join(fitted)}, "
            f"not {', '.join(problem.covariate_names)}; give the same ones, or fit afresh."
        )
    parameters = replace(parameters.on_days(problem.dates), quantity=problem.quantity)
    return _to_cells(_to_instruments(parameters, problem), problem.grid)


def _to_instruments(parameters: AnyModel, problem: Problem) -> AnyModel:
    missing = [name for name in problem.instruments if name not in parameters.instruments]
    if missing:
        raise InputError(
            f"The parameters are for {', '.join(parameters.instruments)}, not for "
            f"{', '.join(missing)}; leave that input out, or fit afresh without --params."
        )
    order = [parameters.instruments.index(name) for name in problem.instruments]
    # Another reference instrument moves the field and every bias by its own bias.
    shift = parameters.bias[order[0]]
    variance = parameters.bias_variance[order]
    variance = np.where(np.array(order) == 0, variance[0], variance)
    variance[0] = 0
    return replace(
        parameters._rereferenced(order, shift),
        instruments=problem.instruments,
        noise_variance=parameters.noise_variance[:, order],
        bias=parameters.bias[order] - shift,
        bias_variance=variance,
    )


def _to_cells(parameters: AnyModel, grid: Grid) -> AnyModel:
    if not np.allclose(grid.cell_size, parameters.cell_size, rtol=0.02):
        raise InputError(
            f"The parameters describe cells of {parameters.cell_size[1]:.4g}°, not "
            f"{grid.cell_size[1]:.4g}°; use --resolution {parameters.cell_size[1]:.6g}, "
            "or fit afresh without --params."
        )
    apart = (np.subtract(grid.region, parameters.region) + 180) % 360 - 180
    return parameters if np.abs(apart).max() < min(grid.cell_size) / 2 else parameters._moved(grid)


def check_names(
    parameters: Parameters, values: Collection[str], known: Sequence[str], purpose: str
) -> None:
    """Refuse a user's value for a parameter that cannot serve this purpose."""
    for name in values:
        if name not in known:
            raise InputError(
                f"The {parameters.model} model has no parameter {name!r} {purpose}; "
                f"choose from {', '.join(known)}."
            )


def held_noise(parameters: Parameters, fixed: Mapping[str, Any]) -> Array:
    """Which instruments' noise levels are fixed."""
    return np.array([name in fixed.get("noise_sd", {}) for name in parameters.instruments])


def with_noise(parameters: AnyModel, by_name: Any) -> AnyModel:
    variance = parameters.noise_variance.copy()
    for index, value in by_instrument(parameters.instruments, "noise_sd", by_name).items():
        variance[:, index] = checked_numbers("noise_sd", value, parameters.days.shape) ** 2
    return replace(parameters, noise_variance=variance)


def with_bias(parameters: AnyModel, by_name: Any, hold: bool) -> AnyModel:
    bias, variance = parameters.bias.copy(), parameters.bias_variance.copy()
    for index, value in by_instrument(parameters.instruments, "bias", by_name).items():
        bias[index] = checked_numbers("bias", value, ())
        variance[index] *= not hold
    if bias[0]:
        raise InputError(
            f"{parameters.instruments[0]} is the reference, so its bias is zero; "
            "choose another --reference."
        )
    return replace(parameters, bias=bias, bias_variance=variance)


def by_instrument(names: Sequence[str], name: str, by_name: Any) -> dict[int, Any]:
    """A user's values by instrument's name, keyed instead by its position."""
    if not isinstance(by_name, Mapping) or not set(by_name) <= set(names):
        raise InputError(
            f"{name} is {by_name!r}; give it by instrument, as in {{{names[-1]!r}: 0.3}}, "
            f"with names from {', '.join(names)}."
        )
    return {names.index(instrument): value for instrument, value in by_name.items()}


def checked_numbers(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    """A user's value in this shape. The end of its name says which numbers are possible."""
    try:
        numbers = np.broadcast_to(np.asarray(value, float), shape).copy()
    except (TypeError, ValueError):
        raise InputError(f"{name} does not fit; give one number or an array of {shape}.") from None
    valid, wanted = np.isfinite(numbers), "finite"
    if name.endswith(("_sd", "_variance", "_days")):
        valid, wanted = valid & (numbers > 0), "above zero"
    elif name.endswith(("_dependence", "_correlation")):
        valid, wanted = (numbers >= 0) & (numbers <= MAX_DEPENDENCE), "at least 0 and below 1"
    if not valid.all():
        raise InputError(f"{name} holds {numbers[~valid].flat[0]:g}; make it {wanted}.")
    return numbers
