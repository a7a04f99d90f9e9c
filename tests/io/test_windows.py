"""What Windows needs, as far as any system can show it."""

import tempfile

import psutil
import pytest
import xarray as xr
from cases import small_sea

import dfgp
from dfgp.cli.shared import command_line
from dfgp.io.formats import netcdf

_, SHARP, _ = small_sea()


@pytest.mark.usefixtures("rough_fits")
def test_a_run_in_a_folder_of_other_letters_gives_the_library_none(tmp_path, monkeypatch, cli):
    """Off Windows, UTF-8 stands for the code page, and there are no short names."""
    monkeypatch.setattr(netcdf, "CODE_PAGE", netcdf.CODE_PAGE or "utf-8")
    written, write = [], xr.Dataset.to_netcdf
    monkeypatch.setattr(
        xr.Dataset, "to_netcdf", lambda d, path, **o: written.append(path) or write(d, path, **o)
    )
    folder = tmp_path / "José"
    dfgp.save(SHARP.to_dataset(name="sst"), folder / "été.nc")
    outputs = "-o", folder / "mère.nc", "--save-params", folder / "où.nc"
    status, _, err = cli("fuse", folder / "été.nc", *outputs, "--save-state", folder / "état.nc")
    assert status == 0, err
    assert len(written) > 3
    assert all(str(path).isascii() for path in written)
    assert {each.name for each in folder.iterdir()} == {"été.nc", "mère.nc", "où.nc", "état.nc"}
    again = dfgp.DFGP().fit(folder / "été.nc", folder / "où.nc").smooth()
    xr.testing.assert_allclose(dfgp.load_maps(folder / "mère.nc")["sst"], again["sst"], atol=1e-3)


def test_a_path_that_cannot_be_spelled_is_refused(tmp_path, monkeypatch):
    dfgp.save(SHARP.to_dataset(name="sst"), path := tmp_path / "海" / "in.nc")
    monkeypatch.setattr(netcdf, "CODE_PAGE", "cp1252")
    monkeypatch.setattr(netcdf, "_short", lambda path: path)
    monkeypatch.setattr(tempfile, "tempdir", str(path.parent))
    for use in (lambda: dfgp.open_instrument(path), lambda: dfgp.save(xr.Dataset(), path)):
        with pytest.raises(dfgp.InputError, match="only the letters A to Z"):
            use()
    assert [each.name for each in path.parent.iterdir()] == ["in.nc"]


@pytest.mark.usefixtures("rough_fits")
def test_closing_lazy_maps_lets_go_of_the_file(tmp_path):
    def is_open():
        return any(each.path.endswith("lazy.nc") for each in psutil.Process().open_files())

    dfgp.save(dfgp.DFGP().fit(SHARP).smooth(), tmp_path / "lazy.nc")
    with dfgp.load_maps(tmp_path / "lazy.nc", lazy=True) as maps:
        maps["sst"][0].load()
        assert is_open()
    assert not is_open()


def test_a_command_is_quoted_for_its_shell():
    words = "dfgp", r"C:\sea\a.nc", r"C:\R&D\a.nc", "C:\\my sea\\", "-5.5"
    quoted = r'dfgp C:\sea\a.nc "C:\R&D\a.nc" "C:\my sea\\" -5.5'
    assert command_line(words, windows=True) == quoted
    assert command_line(["dfgp", "my sea.nc"], windows=False) == "dfgp 'my sea.nc'"
