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
from dfgp.model.multiscale import Liveliness, MultiscaleParameters, Regression
from dfgp.model.parameters import KalmanParameters, Parameters
from dfgp.model.spectrum import COMPONENT_NAMES, COMPONENTS, LENGTHS, Spectrum
from dfgp.model.trend import Trend

_Layout = dict[str, tuple[str, tuple[str, ...], str]]

_MATRIX = ("function", "other_function")
# For each record: its fields, with their stored names, dimensions and descriptions.
_TOP: _Layout = {
    "noise_variance": ("noise_variance", ("time", "instrument"), "σ², in °C²"),
    "bias": ("bias", ("instrument",), "the bias, or its prior mean, in °C"),
    "bias_variance": ("bias_variance", ("instrument",), "the variance about that"),
}
_FINE: _Layout = {
    "fine_variance": ("fine_variance", ("time",), "τ², in °C²"),
    "fine_dependence": ("fine_dependence", ("time",), "γ"),
}
_COVARIATES: _Layout = {
    "centre": ("covariate_centre", ("covariate",), "taken off each covariate"),
    "scale": ("covariate_scale", ("covariate",), "divides each covariate"),
}
_TREND: _Layout = {
    **_COVARIATES,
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
_REGRESSION: _Layout = {
    **_COVARIATES,
    "coefficients": ("trend_coefficients", ("covariate",), "β"),
    "eastward": ("trend_eastward", (), "slope in standardised longitude"),
}
_SHARPNESS: _Layout = {"sharpness": ("sharpness", ("instrument",), "higher for smaller footprints")}
_SPECTRUM: _Layout = {
    "lasting": ("lasting_variance", ("component",), "variance of what lasts, in °C²"),
    "daily": ("daily_variance", ("component",), "variance of what is new each day, in °C²"),
    "memory": ("memory_days", ("component",), "days for the correlation to fall to 1/e"),
    "shape": ("memory_shape", (), "power of the lag in that correlation"),
    "constant": ("constant_variance", (), "variance of a level that never changes, in °C²"),
    "anisotropy": ("anisotropy", ("stretch",), "a and b of the metric exp([[a, b], [b, -a]])"),
}
_LIVELINESS: _Layout = {
    "weights": ("liveliness_weights", ("surprise",), "weight of each kind of nearby surprise"),
    "power": ("liveliness_power", (), "power of their mean square"),
    "level": ("liveliness_level", (), "factor on the error variance"),
    "depth": ("liveliness_depth", (), "power of the error variance over the typical one"),
    "typical": ("liveliness_typical_variance", (), "typical error variance, in °C²"),
}


def to_dataset(parameters: Parameters) -> xr.Dataset:
    records: list[tuple[object, _Layout]] = [(parameters, _TOP), (parameters.basis, _BASIS)]
    if isinstance(parameters, KalmanParameters):
        records += [(parameters, _FINE), (parameters.trend, _TREND)]
        records.append((parameters.dynamics, _DYNAMICS[type(parameters.dynamics)]))
        fine_scale, labels = parameters.fine_scale, {}
    else:
        assert isinstance(parameters, MultiscaleParameters)
        records += [(parameters, _SHARPNESS), (parameters.trend, _REGRESSION)]
        records += [(parameters.spectrum, _SPECTRUM), (parameters.liveliness, _LIVELINESS)]
        lengths = ("scale", LENGTHS, {"long_name": "length of each Gaussian, in cell heights"})
        fine_scale, labels = "multiscale", {"component": list(COMPONENT_NAMES), "length": lengths}
    return xr.Dataset(
        {
            name: (dims, np.array(getattr(record, field)), {"long_name": description})
            for record, layout in records
            for field, (name, dims, description) in layout.items()
        },
        coords={
            "time": parameters.days,
            "instrument": list(parameters.instruments),
            "covariate": list(parameters.trend.names),
            **labels,
        },
        attrs={
            **stamp("parameters", "Parameters of a dfgp model", parameters.simulated),
            "model": parameters.model,
            "fine_scale": fine_scale,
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
        return from_dataset(dataset)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"The parameters in {path} are damaged ({error}); write them again with --save-params."
        ) from None


def from_dataset(dataset: xr.Dataset) -> Parameters:
    def read(layout: _Layout) -> dict:
        fields = {}
        for field, (name, dims, _) in layout.items():
            values = dataset[name].transpose(*dims).values
            if not np.isfinite(values).all() or (name.endswith("_variance") and (values < 0).any()):
                raise ValueError(f"{name} has impossible values")
            fields[field] = values.astype("datetime64[D]") if values.dtype.kind == "M" else values
        return fields

    width, height = dataset.attrs["cell_size"]
    covariates = tuple(map(str, dataset["covariate"].values))
    common = {
        "model": dataset.attrs["model"],
        "days": dataset["time"].values.astype("datetime64[D]"),
        "instruments": tuple(map(str, dataset["instrument"].values)),
        "region": Region(*map(float, dataset.attrs["region"])),
        "cell_size": (float(width), float(height)),
        "basis": Basis(**read(_BASIS)),
        "simulated": dataset.attrs["simulated"] == "true",
        **read(_TOP),
    }
    if dataset.attrs["fine_scale"] == "multiscale":
        if dataset["length"].shape != LENGTHS.shape or not np.allclose(dataset["length"], LENGTHS):
            raise ValueError("the lengths are not this version's")
        spectrum, liveliness = Spectrum(**read(_SPECTRUM)), Liveliness(**read(_LIVELINESS))
        sizes = len(spectrum.memory), len(spectrum.anisotropy), len(liveliness.weights)
        positive = spectrum.memory, spectrum.shape, 2 - spectrum.shape, *vars(liveliness).values()
        if sizes != (COMPONENTS, 2, 4) or any(
            (each <= 0).any() for each in positive if each is not liveliness.depth
        ):
            raise ValueError("the spectrum or the liveliness has impossible values")
        trend = Regression(covariates, **read(_REGRESSION))
        return MultiscaleParameters(
            trend=trend, spectrum=spectrum, liveliness=liveliness, **read(_SHARPNESS), **common
        )
    if dataset.attrs["fine_scale"] not in FINE_SCALES:
        raise ValueError(f"unknown fine scale {dataset.attrs['fine_scale']}")
    kind = MatrixDynamics if "propagator" in dataset else ResolutionDynamics
    dynamics: Dynamics = kind(**read(_DYNAMICS[kind]))
    return KalmanParameters(
        fine_scale=dataset.attrs["fine_scale"],
        trend=Trend(covariates, **read(_TREND)),
        dynamics=dynamics,
        **read(_FINE),
        **common,
    )
