"""The stored form of parameters: a plain NetCDF dataset, described in docs/files.md."""

import numpy as np
import xarray as xr

from dfgp._types import PathName
from dfgp.data.region import Region
from dfgp.errors import InputError
from dfgp.io.netcdf import open_netcdf
from dfgp.io.output import check_stamp, stamp
from dfgp.model.basis import Basis
from dfgp.model.dynamics import Dynamics, MatrixDynamics, ResolutionDynamics
from dfgp.model.fine_scale import FINE_SCALES
from dfgp.model.parameters import Parameters
from dfgp.model.trend import Trend

_Layout = dict[str, tuple[str, tuple[str, ...], str]]

_MATRIX = ("function", "other_function")
# For each record: its fields, with their stored names, dimensions and descriptions.
_TOP: _Layout = {
    "noise_variance": ("noise_variance", ("time", "instrument"), "σ², in °C²"),
    "bias": ("bias", ("instrument",), "prior mean of the bias, in °C"),
    "bias_variance": ("bias_variance", ("instrument",), "prior variance of the bias"),
    "fine_variance": ("fine_variance", ("time",), "τ², in °C²"),
    "fine_dependence": ("fine_dependence", ("time",), "γ"),
}
_TREND: _Layout = {
    "centre": ("covariate_centre", ("covariate",), "taken off each covariate"),
    "scale": ("covariate_scale", ("covariate",), "divides each covariate"),
    "mean": ("trend_mean", ("time", "covariate"), "β, or its prior mean"),
    "lasting_variance": ("trend_lasting_variance", ("covariate",), "prior variance of lasting β"),
    "daily_variance": ("trend_daily_variance", ("covariate",), "variance of β between days"),
    "daily_correlation": ("trend_daily_correlation", ("covariate",), "its daily correlation"),
}
_BASIS: _Layout = {
    "lon": ("basis_lon", ("function",), "centre, in degrees east"),
    "lat": ("basis_lat", ("function",), "centre, in degrees north"),
    "level": ("basis_level", ("function",), "resolution, from 0 for the coarsest"),
    "spacing_km": ("basis_spacing_km", ("resolution",), "distance between centres"),
}
_DYNAMICS: dict[type, _Layout] = {
    ResolutionDynamics: {
        "variance": ("basis_variance", ("resolution",), "variance of the weights, in °C²"),
        "correlation": ("basis_correlation", ("resolution",), "their day-to-day correlation"),
    },
    MatrixDynamics: {
        "initial_covariance": ("initial_covariance", _MATRIX, "K₀"),
        "propagator": ("propagator", ("block", *_MATRIX), "H"),
        "innovation": ("innovation", ("block", *_MATRIX), "U"),
        "block_start": ("block_start", ("block",), "first day of the block"),
    },
}


def to_dataset(parameters: Parameters) -> xr.Dataset:
    records = [
        (parameters, _TOP),
        (parameters.trend, _TREND),
        (parameters.basis, _BASIS),
        (parameters.dynamics, _DYNAMICS[type(parameters.dynamics)]),
    ]
    return xr.Dataset(
        {
            name: (dims, getattr(record, field).copy(), {"long_name": description})
            for record, layout in records
            for field, (name, dims, description) in layout.items()
        },
        coords={
            "time": parameters.days,
            "instrument": list(parameters.instruments),
            "covariate": list(parameters.trend.names),
        },
        attrs={
            **stamp("parameters", "Parameters of a dfgp model", parameters.simulated),
            "model": parameters.model,
            "fine_scale": parameters.fine_scale,
            "region": list(parameters.region),
            "cell_size": list(parameters.cell_size),
        },
    )


def load_parameters(path: PathName) -> Parameters:
    """Read what `Parameters.save` or `dfgp fuse --save-params` wrote."""
    with open_netcdf(path) as opened:
        check_stamp(opened, "parameters", path, "give a file that --save-params wrote")
        dataset = opened.load()
    try:
        return _from_dataset(dataset)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"The parameters in {path} are damaged ({error}); write them again with --save-params."
        ) from None


def _from_dataset(dataset: xr.Dataset) -> Parameters:
    def read(layout: _Layout) -> dict:
        fields = {}
        for field, (name, dims, _) in layout.items():
            values = dataset[name].transpose(*dims).values
            if not np.isfinite(values).all() or (name.endswith("_variance") and (values < 0).any()):
                raise ValueError(f"{name} has impossible values")
            fields[field] = values.astype("datetime64[D]") if values.dtype.kind == "M" else values
        return fields

    if dataset.attrs["fine_scale"] not in FINE_SCALES:
        raise ValueError(f"unknown fine scale {dataset.attrs['fine_scale']}")
    kind = MatrixDynamics if "propagator" in dataset else ResolutionDynamics
    dynamics: Dynamics = kind(**read(_DYNAMICS[kind]))
    width, height = dataset.attrs["cell_size"]
    return Parameters(
        model=dataset.attrs["model"],
        days=dataset["time"].values.astype("datetime64[D]"),
        instruments=tuple(map(str, dataset["instrument"].values)),
        region=Region(*map(float, dataset.attrs["region"])),
        cell_size=(float(width), float(height)),
        fine_scale=dataset.attrs["fine_scale"],
        trend=Trend(tuple(map(str, dataset["covariate"].values)), **read(_TREND)),
        basis=Basis(**read(_BASIS)),
        dynamics=dynamics,
        simulated=dataset.attrs["simulated"] == "true",
        **read(_TOP),
    )
