import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from cases import FIRST_DAY, drawn_from_model, random_case, small_sea
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import kstest

import dfgp
from dfgp import Block, Clouds, RandomFraction
from dfgp.io.write.output import write_csv
from dfgp.validation.holdouts import paper_design, split
from dfgp.validation.scores import gaussian_crps

TRUTH, SHARP, COARSE = small_sea()
INSTRUMENTS = dfgp.open_instruments([SHARP, COARSE])
GRID = INSTRUMENTS[0].pixels
BOX = (179, -178, 17, 19.5)
COLUMNS = ["method", "time", "holdout", "n", "rmspe", "crps", "coverage95", "seconds"]
COLUMNS += ["n_observed", "coverage95_observed", "coverage95_gap", "bias"]


def withhold(*holdouts, seed=0):
    return split(INSTRUMENTS, GRID, holdouts, seed)


def reference_crps(error, sd):
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "numba", None)  # or it compiles every score as it is imported
        import scoringrules

    return scoringrules.crps_normal(error, 0.0, sd)


@pytest.mark.slow
@given(st.floats(-50, 50), st.floats(1e-3, 20))
def test_crps_agrees_with_scoringrules(error, sd):
    assert gaussian_crps(error, sd) == pytest.approx(reference_crps(error, sd))


def test_a_block_across_the_date_line_takes_the_finest_instrument_after_the_first_day():
    parts = split(INSTRUMENTS[::-1], GRID, [Block(BOX)], 0)
    inside = SHARP[1:].sel(lon=slice(179, 182), lat=slice(17, 19.5))
    assert sorted(parts.withheld.sst) == sorted(inside.values[inside.notnull()])
    assert [len(each) for each in parts.training] == [
        COARSE.count(),
        SHARP.count() - inside.count(),
    ]


def test_a_polygon_on_chosen_days_and_instrument():
    triangle = [(176, 15), (-177, 15), (176, 21)]
    seen = withhold(Block(triangle, days=[1, "2020-02-29"], instrument="coarse")).withheld
    under = (COARSE["lon"] > 176) & ((COARSE["lon"] - 176) / 7 + (COARSE["lat"] - 15) / 6 < 1)
    expected = COARSE[[0, 2]].where(under)
    assert sorted(seen.sst) == sorted(expected.values[expected.notnull()])


def test_clouds_come_from_the_other_day():
    seen = withhold(Clouds(2)).withheld
    expected = SHARP.where(SHARP.roll(time=-2).isnull())[1:]
    assert sorted(seen.sst) == sorted(expected.values[expected.notnull()])


def test_hold_outs_combine_without_overlap_in_any_order():
    holdouts = RandomFraction(0.2), Clouds(), Block(BOX), Block((175, 176, 15, 21))
    parts = withhold(*holdouts)
    count = pd.Series(parts.kind).value_counts()
    assert count["block"] == len(withhold(*holdouts[2:]).withheld)
    assert count["random"] == pytest.approx(
        0.2 * (int(SHARP[1:].count()) - count["block"] - count["cloud"]), abs=1.5
    )
    assert len(parts.withheld) + len(parts.training[0]) == SHARP.count()
    assert_allclose(withhold(*holdouts[::-1]).withheld.sst, parts.withheld.sst)
    assert set(withhold(*holdouts, seed=1).withheld.sst) != set(parts.withheld.sst)


def test_the_default_is_the_papers_design_where_the_region_holds_it(scene):
    instruments = scene.instruments
    parts = split(
        instruments, instruments[0].pixels, paper_design(instruments, instruments[0].pixels), 0
    )
    assert parts.notes[0].startswith(
        "the block 180°-170°W, 20°S-0° of infrared on 2010-01-02 to 2010-01-08"
    )
    assert parts.notes[1].startswith("10% at random of infrared")


@pytest.mark.usefixtures("rough_fits")
def test_elsewhere_a_block_with_data_is_chosen_and_named():
    result = dfgp.cross_validate(SHARP.where(SHARP["lon"] > 181), resolutions=1)
    assert result.predictions.query("holdout == 'block'")["lon"].min() > 181
    assert result.withheld[0].startswith("the block 17")
    assert result.withheld[0] in repr(result)


@pytest.mark.parametrize(
    ("holdout", "message"),
    [
        (lambda: Block((0, 10, 0, 10)), "catches nothing"),
        (lambda: RandomFraction(0), "catches nothing"),
        (lambda: Clouds(4), "catches nothing"),
        (lambda: Block((170, 190, 10, 30), days=range(1, 5)), "catches everything"),
        (lambda: RandomFraction(10), "such as 0.1"),
        (lambda: Block(BOX, days=[5]), "from 1 to 4"),
        (lambda: Block(BOX, days=["Tuesday"]), "no day Tuesday"),
        (lambda: Block(BOX, instrument="modis"), "choose from sharp"),
        (lambda: Block([(0, 0), (1, 1), (1, 0), (0, 1)]), "edges that cross"),
        (lambda: [BOX], "Give hold-outs as Block"),
    ],
)
def test_a_useless_hold_out_is_explained(holdout, message):
    with pytest.raises(dfgp.InputError, match=message):
        dfgp.cross_validate(SHARP, holdout())


def test_one_idle_or_greedy_hold_out_among_several_is_reported():
    with pytest.warns(dfgp.DFGPWarning, match="0°-10°E.* catches nothing"):
        withhold(Block((0, 10, 0, 10)), RandomFraction())
    with pytest.warns(dfgp.DFGPWarning, match="everything of coarse"):
        withhold(RandomFraction(1, days=range(1, 5), instrument="coarse"))


@pytest.mark.slow
@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.usefixtures("shared_fits", "rough_fits")
def test_poisoning_the_withheld_values_moves_no_prediction(causal):
    holdouts = [Block(BOX), Clouds(), RandomFraction(), RandomFraction(0.3, instrument="coarse")]
    withheld = withhold(*holdouts).withheld.sst
    poisoned = [
        replace(each, observations=replace(seen, sst=seen.sst + 1e6 * np.isin(seen.sst, withheld)))
        for each in INSTRUMENTS
        for seen in [each.observations]
    ]
    methods = {
        "multiscale": dfgp.DFGP(1),
        "car": dfgp.DFGP(1, model="car"),
        "paper": dfgp.DFGP(1, model="paper", tolerance=0.01),
        "fixed-rank": dfgp.DFGP(1, model="fixed-rank"),
        "local-kriging": dfgp.LocalKriging(neighbours=50),
    }
    clean, spoiled = (
        dfgp.cross_validate(data, holdouts, methods, filter=causal).predictions
        for data in (INSTRUMENTS, poisoned)
    )
    assert (spoiled["observed"] > 1e5).all()
    assert clean[["mean", "sd"]].equals(spoiled[["mean", "sd"]])


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize("fine_scale", ["car", "independent"])
def test_predictions_of_footprints_match_the_oracle_with_bias_and_noise(solver, causal, fine_scale):
    case = random_case(5, shape=(6, 7), free_matrices=True, fine_scale=fine_scale)
    holdouts = [RandomFraction(0.7, instrument=each.name) for each in case.instruments]
    with pytest.warns(dfgp.DFGPWarning, match="too good"):
        found = dfgp.cross_validate(
            case.instruments, holdouts, filter=causal, parameters=case.parameters, grid=case.grid
        ).predictions.set_index("observed")
    parts = split(case.instruments, case.grid, holdouts, 0)
    dense, seen = replace(case, instruments=parts.training).oracle(), parts.withheld
    for i, day in enumerate((seen.day - FIRST_DAY).astype(int)):
        mean, covariance = dense.posterior(day if causal else np.inf)
        owner = parts.instrument[i]
        row = dense.sees(day, owner, seen.lon[i], seen.lat[i], seen.width[i], seen.height[i])
        noise = case.parameters.noise_variance[day, owner] * seen.weight[i]
        expected = row @ mean, np.sqrt(row @ covariance @ row + noise)
        assert_allclose(found.loc[seen.sst[i], ["mean", "sd"]].astype(float), expected, atol=1e-8)


@pytest.mark.slow
def test_scores_follow_from_the_predictions_which_are_calibrated_on_model_data():
    _, *views = drawn_from_model(2, days=4)
    result = dfgp.cross_validate(views, [Block((201, 202, -39, -38)), RandomFraction(0.2)], "car:2")
    assert list(result.scores) == COLUMNS
    assert len(result.scores) == 3 * 3
    for row in result.scores.itertuples():
        own = result.predictions[result.predictions["time"] == row.time]
        own = own if row.holdout == "all" else own[own["holdout"] == row.holdout]
        error = own["observed"] - own["mean"]
        assert (row.n, row.rmspe) == (len(own), pytest.approx(np.sqrt((error**2).mean())))
        assert row.crps == pytest.approx(reference_crps(error.values, own["sd"].values).mean())
        assert row.coverage95 == own["pit"].between(0.025, 0.975).mean()
    assert kstest(result.predictions.query("holdout == 'random'")["pit"], "uniform").pvalue > 0.01
    assert result.summary["seconds"][0] == pytest.approx(result.scores["seconds"].sum() / 3)


@pytest.mark.slow
@pytest.mark.usefixtures("rough_fits")
def test_the_command_writes_scores_and_predictions(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SHARP.to_netcdf("sharp.nc")
    options = (
        "--block 179 -178 17 19.5 --block 175 176 15 21 --polygon 182 15 184 15 184 18 "
        "--clouds 1 --days 2-3 --filter --methods multiscale:1,car:1,paper:1,local-kriging "
        "--draws 2 --random 0.1 --tolerance 0.01 --predictions each.csv"
    )
    status, out, err = cli("cv", "sharp.nc", "-o", "scores.csv", *options.split())
    assert (status, err) == (0, "")
    assert "filter mode" in out
    scores = pd.read_csv("scores.csv")
    assert list(scores) == COLUMNS
    assert list(scores["method"].unique()) == ["multiscale:1", "car:1", "paper:1", "local-kriging"]
    assert set(scores["time"]) == {"2020-02-28", "2020-02-29"}
    assert set(scores["holdout"]) == {"block", "cloud", "random", "all"}
    assert len(pd.read_csv("each.csv")) == scores.query("holdout == 'all'")["n"].sum()

    status, _, err = cli("cv", "sharp.nc", "-o", "none.csv", "--block", 0, 10, 0, 10)
    assert status == 1
    assert "catches nothing" in err
    assert not (tmp_path / "none.csv").exists()


def test_a_table_is_labelled_if_simulated_and_holds_no_formula(tmp_path):
    write_csv(pd.DataFrame({"instrument": ["=1+1", "ok"], "x": [-1, 2]}), tmp_path / "t.csv", True)
    assert (tmp_path / "t.csv").read_text().split() == [
        "instrument,x,data",
        "'=1+1,-1,simulated",
        "ok,2,simulated",
    ]


def test_cells_and_the_papers_design_take_one_instrument_and_refuse_what_is_not_opened():
    one = dfgp.open_instrument(SHARP)
    assert dfgp.choose_grid(one).region == dfgp.choose_grid([one]).region
    assert dfgp.paper_design(one) == dfgp.paper_design([one])
    for function in dfgp.choose_grid, dfgp.paper_design:
        for unopened in "sharp.nc", ["sharp.nc"], SHARP, [one, SHARP], [], None:
            with pytest.raises(dfgp.InputError, match="open_instruments"):
                function(unopened)
