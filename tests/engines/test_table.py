"""What holds for every row of the table of models, and for a new one."""

import sys
import types
from dataclasses import dataclass

import numpy as np
import pytest
import xarray as xr
from cases import small_sea

import dfgp
from dfgp import engines
from dfgp.engines import MODELS, Model, engine_named
from dfgp.engines.base import DayCost, Engine, Estimate, Posterior, Prediction
from dfgp.engines.parameters import Parameters, Stored, common_fields, read_common
from dfgp.parallel import libraries

TRUTH, SHARP, COARSE = small_sea()
FITTED = [name for name in MODELS if engine_named(name).keeps_parameters]


@dataclass(frozen=True, eq=False, kw_only=True)
class FlatParameters(Parameters):
    def _stored(self):
        return Stored([], {"covariate": ["constant", "latitude", "latitude_squared"]}, "none")


class FlatPosterior(Posterior):
    def predict(self, smooth, wanted, parts=False):
        for day, targets in wanted.items():
            seen = self.problem.days[day].values
            ones = np.ones(self.problem.grid.size if targets is None else len(targets.instrument))
            noise = self.parameters.noise_variance[day]
            yield Prediction(seen.mean() * ones, seen.var() * ones, noise)


class Flat(Engine):
    """Each day's mean, everywhere."""

    context_days = 0
    day_cost = DayCost(8, 0)

    def estimate(self, problem, options, executor, earlier=None):
        zeros = np.zeros(len(problem.instruments))
        parameters = FlatParameters(
            **common_fields(self.name, problem),
            noise_variance=np.full(problem.counts.shape, 0.01),
            bias=zeros,
            bias_variance=zeros,
            basis=options.basis_on(problem.grid),
        )
        return Estimate(parameters)

    def load(self, dataset):
        return FlatParameters(**read_common(dataset))

    def posterior(self, problem, estimate, executor):
        return FlatPosterior(problem, estimate.parameters, executor)


def test_a_new_model_is_a_module_and_a_row(monkeypatch, cli, tmp_path):
    monkeypatch.setitem(sys.modules, "dfgp.engines.flat", types.SimpleNamespace(Flat=Flat))
    monkeypatch.setitem(engines.MODELS, "flat", Model("flat:Flat", {}))
    monkeypatch.chdir(tmp_path)
    model = dfgp.DFGP(model="flat")
    fit = model.fit(SHARP)
    SHARP.to_netcdf("in.nc")
    assert not cli("fuse", "in.nc", "-o", "a.nc", "--model", "flat", "--save-params", "p.nc")[0]
    assert not cli("fuse", "in.nc", "-o", "b.nc", "--params", "p.nc", "--filter")[0]
    for maps in (fit.smooth(), model.filter(SHARP), *map(dfgp.load_maps, ("a.nc", "b.nc"))):
        assert maps.attrs["model"] == "flat"
        np.testing.assert_allclose(maps["sst"][:, 3, 5], SHARP.mean(["lat", "lon"]), rtol=1e-6)
    scores = dfgp.cross_validate(SHARP, dfgp.RandomFraction(), ["flat", "default"]).summary
    flat, default = scores.query("holdout == 'all'")["rmspe"]
    assert flat > 2 * default
    with pytest.raises(dfgp.InputError, match="The flat model has no joint draws"):
        fit.sample(2)


@pytest.fixture(scope="module", params=FITTED)
def fit(request):
    return dfgp.DFGP(1, model=request.param, tolerance=5e-3).fit([SHARP, COARSE])


@pytest.mark.slow
def test_every_value_given_to_draw_prior_acts_or_is_refused(fit):
    plain, acted = fit.draw_prior(3)["sst"], []
    xr.testing.assert_identical(plain, fit.draw_prior(3)["sst"])
    values = dict.fromkeys(fit.parameters.to_xarray(), 0.37) | {"typo": 1}
    for name, value in (values | {"noise_sd": {"sharp": 2}, "bias": {"coarse": 1}}).items():
        try:
            changed = fit.draw_prior(3, **{name: value})["sst"]
        except dfgp.InputError as error:
            assert name in str(error)
        else:
            assert abs(changed - plain).max() > 1e-3, name
            acted.append(name)
    assert len(acted) >= 3


@pytest.mark.slow
@pytest.mark.usefixtures("rough_fits")
def test_four_times_the_default_models_variances_double_its_fine_scale():
    fit = dfgp.DFGP(1).fit(SHARP)
    own = fit.parameters.to_xarray()
    more = {name: 4 * own[name].values for name in ("lasting_variance", "daily_variance")}
    doubled = 2 * fit.draw_prior()["sst_fine"]
    xr.testing.assert_allclose(fit.draw_prior(**more)["sst_fine"], doubled, atol=1e-5)


@pytest.mark.parametrize("name", MODELS)
def test_superlu_is_mentioned_only_where_it_would_be_much_of_the_wait(monkeypatch, name):
    monkeypatch.delenv("DFGP_SOLVER", raising=False)
    monkeypatch.setattr(libraries, "cholmod", lambda: None)
    small, large = (dfgp.Grid.from_region((200, 240, -40, -10), step) for step in (1, 0.1))
    engine = engine_named(name)
    assert engine.advice(small) is None
    assert ("SuperLU" in (engine.advice(large) or "")) == (name in ("car", "paper"))
    monkeypatch.setenv("DFGP_SOLVER", "superlu")
    assert engine.advice(large) is None


@pytest.mark.slow
def test_an_engines_advice_reaches_the_user_once(monkeypatch):
    monkeypatch.setattr(type(engine_named("car")), "advice", lambda *_: "Mind the solver.")
    with pytest.warns(dfgp.DFGPWarning, match="Mind the solver") as heard:
        dfgp.DFGP(1, model="car").filter(SHARP)
    assert len(heard) == 1
