"""A shared result is the one that the test would have computed."""

import pytest
import sharing
from cases import small_sea

import dfgp
from dfgp.engines import DEFAULT_MODEL, engine_named

_, SHARP, _ = small_sea(days=2, shape=(6, 9))


def test_only_the_same_data_and_settings_share_a_result(monkeypatch, tmp_path):
    monkeypatch.setenv("DFGP_TEST_RESULTS", str(tmp_path))
    expected = dfgp.DFGP(1).fit(SHARP).smooth()
    with pytest.MonkeyPatch.context() as patch:
        sharing.start(patch.setattr)
        assert dfgp.DFGP(1).fit(SHARP).smooth().identical(expected)

    def refuse(*_):
        raise LookupError

    for name in ("estimate", "predict"):
        monkeypatch.setattr(type(engine_named(DEFAULT_MODEL)), name, refuse)
    sharing.start(monkeypatch.setattr)
    fit = dfgp.DFGP(1).fit(SHARP.copy())
    assert fit.smooth().identical(expected)
    warmer = SHARP.copy(data=SHARP.values + 0.001)
    for other in (
        lambda: dfgp.DFGP(1).fit(warmer),
        lambda: dfgp.DFGP(1).fit(SHARP.assign_coords(lat=SHARP["lat"] + 1)),
        lambda: dfgp.DFGP(1, seed=1).fit(SHARP),
        lambda: dfgp.DFGP(1).fit(warmer, fit.parameters).smooth(),
        lambda: fit.smooth(as_seen_by="sharp"),
        fit.filter,
    ):
        with pytest.raises(LookupError):
            other()
    sharing.roughen(monkeypatch.setattr)
    with pytest.raises(LookupError):
        dfgp.DFGP(1).fit(SHARP)
