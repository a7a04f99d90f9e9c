"""The results that the notebooks' text states, checked on the simulated scene.

A function `in_N_...` runs in notebook N's kernel after its solutions: see the top conftest.py. Its
arguments are the notebook's variables. Each line of its docstring quotes the text that it checks,
and test_notebooks.py keeps the two alike.
"""

import inspect
import re
from pathlib import Path

import numpy as np
from pytest import approx

import dfgp
from dfgp.data import statistics

EDDY, PATCH, CLOUD = 42, 56, slice(33, 66)  # cells of the transect


def check(name, variables):
    claim = globals()[name]
    claim(*(variables[each] for each in inspect.signature(claim).parameters))


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def correlation(one, other):
    one, other = np.ravel(one), np.ravel(other)
    both = np.isfinite(one + other)
    return np.corrcoef(one[both], other[both])[0, 1]


def roughness(field):
    return rms(field.diff("lon"))


def seen_by(instrument, grid):
    """Whether each sea cell was seen, by day."""
    seen = instrument.observations
    days = (seen[seen.day == day] for day in np.unique(seen.day))
    return np.isfinite([statistics.cell_means(each, grid) for each in days])


def in_1_the_gaps(instruments):
    """
    sees about a third of the sea on a typical day
    some cells go unseen all week. The microwave instrument fills most of those
    Hardly any cell escapes both
    """
    infrared, microwave = (seen_by(each, dfgp.choose_grid(instruments)) for each in instruments)
    assert infrared.mean() == approx(1 / 3, abs=0.04)
    never = ~infrared.any(axis=0)
    assert never.mean() > 2 * (1 - infrared.mean()) ** len(infrared)  # twice what chance gives
    assert microwave.any(axis=0)[never].mean() > 0.8
    assert (never & ~microwave.any(axis=0)).mean() < 0.02


def in_1_the_footprints(instruments):
    """An infrared pixel is one cell. A microwave pixel covers nine"""
    cell = np.prod(dfgp.choose_grid(instruments).cell_size)
    areas = [np.median(each.observations.width * each.observations.height) for each in instruments]
    assert areas == approx([cell, 9 * cell], rel=1e-3)


def in_1_the_bias(instruments):
    """
    centred near +0.3 °C
    shows no slope
    The spread of about 0.4 °C
    """
    both = (each.observations for each in instruments)
    infrared, microwave = statistics.matchups(*both, dfgp.choose_grid(instruments)).T
    gap = microwave - infrared
    assert (gap.mean(), gap.std()) == approx((0.3, 0.4), abs=0.04)
    assert abs(correlation(infrared, gap)) < 0.06


def in_1_the_trend(instruments):
    """A parabola explains more than half of the variance. But the points still scatter by"""
    for seen in (each.observations for each in instruments):
        left = seen.sst - statistics.latitude_curve(seen)(seen.lat)
        assert 1 < left.var() < seen.sst.var() / 2


def in_1_the_semivariograms(instruments):
    """
    climbs more than tenfold
    The climb goes on from tens to thousands of kilometres
    differs less from itself a week later than from a place a few hundred kilometres away
    about 0.07 °C² for the infrared, and three times that for the microwave
    Most of it is the instrument's noise variance
    """
    grid = dfgp.choose_grid(instruments)
    for each, nugget, noise in zip(instruments, (0.07, 0.21), (0.04, 0.16), strict=True):
        km, in_space = statistics.spatial_variogram(each.observations)
        days, in_time = statistics.temporal_variogram(each.observations, grid)
        assert in_space[-1] > 10 * in_space[0]
        assert (np.diff(in_space) > 0).all()
        assert in_time[-1] < np.interp(300, km, in_space)
        assert np.polyfit(days, in_time, 1)[1] == approx(nugget, rel=0.15)
        assert noise > nugget / 2


def in_1_the_solutions(scene, weekly, root):
    """
    Holes remain where the cloud never lifted
    The scene's true σ is 0.2 °C. Why is your answer larger?
    """
    assert weekly.count() < 0.95 * scene.truth["sst"][0].count()
    assert root > 1.1 * scene.truth["noise_sd"][0]


def in_2_the_terms(today):
    """
    The trend is only stripes
    a warm west and a cool east
    the waves along the equator's cold tongue
    """
    assert today["sst_trend"].std("lon").max() < 1e-4
    basis = today["sst_basis"].sel(lat=slice(-20, 0))
    assert basis.sel(lon=slice(150, 190)).mean() > 0 > basis.sel(lon=slice(270, 290)).mean()
    fine = today["sst_fine"]
    assert rms(fine.sel(lon=slice(220, 270), lat=slice(-4, 4))) > 1.5 * rms(fine)


def in_2_the_memory(draws):
    """
    With a correlation of 0.99 the pattern outlasts the week
    With 0.3 it is soon forgotten
    """
    assert correlation(draws[0.99][0], draws[0.99][-1]) > 0.8
    assert abs(correlation(draws[0.3][0], draws[0.3][-1])) < 0.4


def in_2_the_car(panels):
    """
    it is white noise
    Patches appear only as
    Even then the field is grainy
    """
    fields = [each.values for each in panels.values()]
    near, far = ([correlation(f[:, n:], f[:, :-n]) for f in fields] for n in (1, 5))
    assert abs(near[0]) < 0.03
    assert far[1] < 0.05 < 0.2 < far[3]
    assert near[3] < 0.8


def transect(**settings):
    """The truth, the estimate, the band's half width, and trend + basis, as drawn for day 2."""
    axes = dfgp.plot.transect(**settings).axes[1]
    truth, estimate, smooth = (line.get_ydata() for line in axes.lines[:3])
    x, y = axes.collections[0].get_paths()[0].vertices.T
    return truth, estimate, np.array([y[x == at].max() for at in np.unique(x)]) - estimate, smooth


def in_2_the_line():
    """
    the eddy comes back
    the estimate rises part of the way
    With no coarse instrument, the passing patch vanishes
    With no memory, the eddy goes too, and the band balloons
    The basis is too coarse to hold the eddy
    The estimate is trend + basis alone, and the band is too narrow
    the error is large, but the band is wide, and misses only the eddy's peak
    the error is smaller, but the band misses more cells: the passing patch lies above it
    """
    truth, whole, _, _ = transect()
    _, sharp, sharp_band, _ = transect(footprint=0)
    assert whole[EDDY] == approx(truth[EDDY], abs=0.35)
    assert sharp[PATCH] + 0.3 < whole[PATCH] < truth[PATCH] - 0.1
    assert truth[PATCH] - sharp[PATCH] > 0.7
    assert truth[EDDY] - transect(footprint=0, functions=3)[1][EDDY] > 1

    _, estimate, band, smooth = transect(dependence=0, footprint=0)
    assert estimate[CLOUD] == approx(smooth[CLOUD], abs=1e-4)
    assert np.mean((abs(truth - estimate) < band)[CLOUD]) < 0.85

    _, forgetful, wide, _ = transect(footprint=0, correlation=0)
    assert truth[EDDY] - forgetful[EDDY] > 1
    assert wide[EDDY] > 2 * sharp_band[EDDY]
    missed = CLOUD.start + np.flatnonzero((abs(truth - forgetful) > wide)[CLOUD])
    assert EDDY in missed
    assert abs(missed - EDDY).max() <= 3

    _, stubborn, narrow, _ = transect(footprint=0, correlation=0.99)
    assert rms((truth - stubborn)[CLOUD]) < rms((truth - forgetful)[CLOUD])
    assert (abs(truth - stubborn) > narrow)[CLOUD].sum() > len(missed)
    assert truth[PATCH] > stubborn[PATCH] + narrow[PATCH]


def in_2_the_spectrum(multiscale):
    """
    six smooth fields, each 2.5 times the size of the last
    the lasting part is the larger at every size, and it lasts for a week or more
    """
    stored = multiscale.parameters.to_xarray()
    assert stored["length"].values[1:] / stored["length"].values[:-1] == approx([2.5] * 5)
    assert (stored["lasting_variance"] > stored["daily_variance"]).all()
    assert stored["memory_days"].min() >= 7


def noise_of(fit):
    return np.sqrt(fit.parameters.noise_variance.mean(axis=0))


def in_3_the_traces(car, paper):
    """
    Maximum likelihood arrives in a few steps
    Stochastic EM takes several times as many steps
    is rising as the infrared's noise falls
    """
    steps = car.trace.sizes["iteration"]
    assert steps < 10
    assert paper.trace.sizes["iteration"] > 3 * steps
    late = paper.trace.isel(iteration=[-10, -1]).diff("iteration")
    assert late["fine_variance"].mean() > 0 > late["noise_sd"].sel(instrument="infrared").mean()


def in_3_the_truth(scene, car, paper):
    """
    the infrared's noise is 0.2 °C, the microwave's is 0.4 °C, and the microwave's bias is +0.3 °C
    The bias and the microwave's noise come back well
    The infrared's noise comes out too low**: far too low in `car`
    """
    assert [*scene.truth["noise_sd"].values, scene.truth["bias"][1]] == approx([0.2, 0.4, 0.3])
    for fit in (car, paper):
        assert (fit.parameters.bias[1], noise_of(fit)[1]) == approx((0.3, 0.4), abs=0.04)
    assert noise_of(car)[0] < 0.1
    assert noise_of(paper)[0] < 0.18


def in_3_the_overfit(paper, scores):
    """
    about eight lie round the circle, one for each day, and all the rest are near zero
    The free matrices win on the week that they memorised, and lose on the next
    """
    sizes = abs(np.linalg.eigvals(paper.parameters.to_xarray()["propagator"].values[0]))
    assert 7 <= (sizes > 0.6).sum() == (sizes > 0.25).sum() <= 9
    assert np.sign(np.subtract(scores["paper"], scores["car"])).tolist() == [1, -1]


def in_3_the_default(multiscale):
    """
    Both noise levels now come back
    a little is put on the wrong side
    """
    shared = np.array(re.findall(r"([\d.]+) \(data\)", multiscale._repr_html_()), float)
    assert np.hypot(noise_of(multiscale), shared) == approx([0.2, 0.4], rel=0.1)
    assert (shared > 0).all()
    assert (shared < noise_of(multiscale) / 2).all()


def in_3_the_solutions(car, held, sigma, sigma_se):
    """
    It falls.
    the gap, which is many times larger
    """
    assert held.parameters.fine_variance[0] < 0.9 * car.parameters.fine_variance[0]
    infrared = {"instrument": "infrared"}
    assert 0.2 - sigma.sel(infrared).mean() > 5 * sigma_se.sel(infrared).mean() > 0


def in_4_the_gaps(scene, instruments, fit, filtered, change):
    """
    The maps on the left have no holes
    On the first day the standard error traces the clouds and the gaps between swaths
    By the last day those are fainter
    The estimate moves most in that day's gaps
    The standard error falls most in the same places
    Here it can, a little
    """
    assert filtered["sst"].count() == scene.truth["sst"].count()
    sea = fit.grid.sea
    gaps = ~np.any([seen_by(each, fit.grid) for each in instruments], axis=0)
    errors = filtered["sst_se"].values[:, sea]
    first, last = (errors[d, gaps[d]].mean() - errors[d, ~gaps[d]].mean() for d in (0, -1))
    assert first > 1.5 * last > 0
    moved, narrowed = change["sst"].values[sea], -change["sst_se"].values[sea]
    assert rms(moved[gaps[0]]) > 1.5 * rms(moved[~gaps[0]])
    assert narrowed[gaps[0]].mean() > 1.5 * narrowed[~gaps[0]].mean() > 0
    assert 0 < np.mean(narrowed < 0) < 0.1


def in_4_the_cloudy_belts(filtered):
    """Two belts stay, one on each side of the equator"""
    by_latitude = filtered["sst_se"][-1].sel(lon=slice(175, 215)).mean("lon")
    north, south = (by_latitude.sel(lat=each) for each in (slice(0, 25), slice(-25, 0)))
    assert 3 < north.idxmax() < 13 and -18 < south.idxmax() < -8
    assert min(north.max(), south.max()) > 1.2 * by_latitude.median()


def in_4_the_cell(both, truth, cell):
    """
    The filter starts far off, with the wider band, and jumps once the water around has been seen
    The smoother carries that view back to the first day
    """
    filtered, smoothed = both["Filtered"], both["Smoothed"]
    off, still_off = (abs(each["sst"] - truth.isel(cell)).values for each in (filtered, smoothed))
    assert off[0] > 2 > 1 > max(off[1:].min(), still_off[0])
    assert filtered["sst_se"][0] > 1.2 * smoothed["sst_se"][0]


def in_4_hindsight(rms):
    """The first, and the change is zero on the last"""
    assert rms.argmax("time") == 0
    assert rms[-1] < 5e-5  # the solution prints four decimals


def in_4_the_microwave(scene, smoothed, alone, rise, truth):
    """
    Without it the standard error rises there (red), and the map is much further from the truth
    so it adds less. But it still adds: the fused map is nearer the truth there too
    """
    never = scene.infrared["sst"].count("time").values == 0
    assert np.nanmean(rise.values[never]) > 3 * np.nanmean(rise.values[~never]) > 0
    errors = [maps["sst"].values - truth.values for maps in (smoothed, alone)]
    in_belts, elsewhere = (
        np.divide(*(rms(e[:, where]) for e in errors)) for where in (never, ~never)
    )
    assert in_belts < 0.75
    assert in_belts < elsewhere < 1


def in_4_the_draw(scene, smoothed, draw):
    """The draw keeps its texture under the clouds"""
    cloud = scene.infrared["sst"][0].isnull().values
    assert roughness(draw.where(cloud)) > 1.2 * roughness(smoothed["sst"][0].where(cloud))


def scored(study, score, holdout):
    return study.summary.query("holdout == @holdout").set_index("method")[score]


def in_5_the_ranking(study):
    """
    nothing can score below 0.2 °C
    `fixed-rank` does worst on the random pixels
    `paper` does worst in the block
    On the random pixels, local kriging edges ahead of `car`
    has the best CRPS overall, by a little
    """
    assert study.summary["rmspe"].min() > 0.2
    for score in ("rmspe", "crps"):
        random = scored(study, score, "random")
        assert (random.idxmax(), scored(study, score, "block").idxmax()) == ("fixed-rank", "paper")
        assert 0.9 * random["car"] < random["local-kriging"] < random["car"]
    overall = scored(study, "crps", "all").sort_values()
    assert overall.index[0] == "multiscale"
    assert overall.iloc[0] > 0.9 * overall.iloc[1]


def in_5_the_days(study):
    """Most of the loss of `paper` comes from two days. The other methods change places"""
    days = study.scores.query("holdout == 'block'").pivot(index="time", columns="method")["rmspe"]
    loss = days["paper"] - days["car"]
    assert loss.nlargest(2).sum() > loss.sum() / 2
    assert days.drop(columns="paper").idxmin(axis=1).nunique() > 2


def in_5_the_filter(study, causal):
    """The scores move by a few percent at most"""
    for holdout in ("block", "random"):
        filtered = scored(causal, "crps", holdout)
        assert (abs(filtered / scored(study, "crps", holdout)[filtered.index] - 1) < 0.05).all()


def in_5_the_intervals(study):
    """
    Next door to data, every method is close to the diagonal
    `car` is too cautious there
    `multiscale` stays nearer the diagonal
    """
    levels = np.linspace(0.1, 0.9, 9)
    above = {
        key: np.mean(abs(2 * pit.to_numpy()[:, None] - 1) < levels, axis=0) - levels
        for key, pit in study.predictions.groupby(["holdout", "method"])["pit"]
    }
    assert max(abs(gap).max() for key, gap in above.items() if key[0] == "random") < 0.06
    assert above["block", "car"].min() > 0
    assert abs(above["block", "multiscale"]).max() < 0.7 * above["block", "car"].max()


def in_5_the_benchmarks():
    """its 95% intervals hold only 79% and 86% of the values on two real seas"""
    page = (Path(__file__).parent.parent / "docs" / "benchmarks.md").read_text("utf-8")
    row = re.search(r"^\| `car` \|(.*)", page[page.index("| Smoothing |") :], re.MULTILINE)[1]
    assert [cell.split(" / ")[2] for cell in row.split("|")[1:3]] == ["0.86", "0.79"]


def in_5_the_shared_errors(flattering, honest):
    """
    Both look honest
    The first model is far too sure of itself
    The default errs on the safe side here
    """
    assert scored(flattering, "coverage95", "random").tolist() == approx([0.95] * 2, abs=0.03)
    coverage = scored(honest, "coverage95", "instrument")
    assert coverage["no shared error"] < 0.8
    assert 0.95 < coverage["multiscale"] < 1


def in_5_the_buoys(before, after, with_buoys):
    """
    Most dots are red: the maps run about 0.2 °C warm
    Buoys become the reference by themselves
    the warm bias is gone, the RMSE has fallen, and the bands still hold
    """
    assert (before.platforms["bias"] > 0).mean() > 0.6
    before, after = (each.scores.loc["all"] for each in (before, after))
    assert 0.15 < before["bias"] < 0.25
    assert -0.15 < after["bias"] < 0.05
    assert with_buoys.attrs["reference"] == "buoys"
    assert after["rmse"] < before["rmse"]
    assert after["coverage95"] > 0.9


def in_5_the_basis(bases):
    """gains on the random pixels with every resolution. `car` gains little"""
    fixed_rank, car = scored(bases, "rmspe", "random").to_numpy().reshape(2, 3)
    assert (np.diff(fixed_rank) < -0.01).all()
    assert np.ptp(car) < 0.005


def in_5_the_solutions(instruments, study, cloudy, alone):
    """
    the fit sees far less infrared data than your product will
    The block gets worse
    The random pixels hardly change
    """
    assert len(cloudy.predictions) > 0.3 * len(instruments[0])
    block, random = (
        scored(alone, "rmspe", holdout)["car"] / scored(study, "rmspe", holdout)["car"]
        for holdout in ("block", "random")
    )
    assert block > 1.05
    assert random == approx(1, abs=0.02)


def in_6_the_index(index, truth, errors):
    """
    known to a few hundredths of a degree, far better than any one cell
    the truth keeps to the band
    """
    assert index["sst_se"].values == approx(0.025, abs=0.015)
    assert index["sst_se"][0] < errors.min() / 3
    assert (abs(index["sst"] - truth) < 1.96 * index["sst_se"]).all()


def in_6_the_shortcuts(index, errors, independent):
    """Between them. The first shortcut is too confident, and the second is far too cautious"""
    assert independent < index["sst_se"][0] < errors.mean() / 5


def in_6_the_skewed_band(low, median, high, cell):
    """the standard error is in log10. So the 95% band reaches further up than down"""
    assert high - median > 1.1 * (median - low) > 0
    assert np.log10(high / median) == approx(1.96 * float(cell["chlor_a_log10_se"]), rel=1e-3)
    assert cell["n_obs"] == 0


def in_7_the_weekly_means(held, held_if_independent):
    """The intervals of `derive` hold, and the shortcut's are too narrow"""
    assert held_if_independent < 0.9 < 0.95 < held


def in_7_the_reefs(series, true_stress, stress_alone):
    """
    The true stress ends inside the interval
    Even the interval's lower end is above 4
    The south reef was most likely spared
    Far too little
    """
    north, south = (series.isel(time=-1, region=number) for number in range(2))
    low, high = (north[f"degree_heating_weeks_{end}"] for end in ("low", "high"))
    assert 4 < low < true_stress[-1] < high
    assert south["degree_heating_weeks"] < 2 < south["degree_heating_weeks_high"] < 5
    assert stress_alone < 0.7 * true_stress[-1]
