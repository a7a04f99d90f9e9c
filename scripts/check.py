"""Check, without the network, that this computer can run the notebooks and the dashboard."""

import importlib
import io
import platform
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_REINSTALL = "While online, delete the folder .venv and run ./run check again."


@contextmanager
def step(doing: str) -> Iterator[None]:
    """Each step imports what it needs, so that a broken package is reported like any fault."""
    print(f"{doing} ... ", end="", flush=True)
    try:
        yield
    except Exception as error:
        print("failed", flush=True)
        names_its_fix = type(error).__name__ == "InputError"
        cause = str(error) if names_its_fix else f"{type(error).__name__}: {error}\n{_REINSTALL}"
        sys.exit(f"not ready: {cause}")
    print("ok")


def main() -> None:
    with step("Loading dfgp"):
        import numpy as np
        import pandas as pd

        import dfgp
        from dfgp.parallel.libraries import choose_solver

        solver = choose_solver()
    print(f"dfgp {dfgp.__version__}, Python {platform.python_version()}, solver {solver}")

    with step("Compiling the kernels (slow only the first time)"):
        from compile_kernels import compile_kernels

        compile_kernels()

    with step("Fusing a tiny simulated sea"):
        rng, count = np.random.default_rng(0), 600
        lon, lat = rng.uniform(200, 206, count), rng.uniform(10, 14, count)
        time = np.datetime64("2010-01-01") + rng.integers(0, 3, count).astype("timedelta64[D]")
        sst = 26 + np.sin(lon) + rng.normal(0, 0.2, count)
        table = pd.DataFrame({"time": time, "lon": lon, "lat": lat, "sst": sst})
        model = dfgp.DFGP(resolutions=2, resolution=0.5, progress=False)
        maps = model.fit(table).smooth().assign_attrs(simulated="true")
        miss = float(abs(maps["sst"] - 26 - np.sin(maps["lon"])).mean())
        if not miss < 0.2:
            raise ArithmeticError(f"the map is {miss:.2f} °C from the truth")

    with step("Writing and reading NetCDF"), tempfile.TemporaryDirectory() as folder:
        dfgp.save(maps, Path(folder, "maps.nc"))
        dfgp.load_maps(Path(folder, "maps.nc"))

    with step("Drawing a figure and an interactive map"):
        from dfgp.plot import overview
        from dfgp.plot.explorer import explore

        overview(maps).savefig(io.BytesIO(), format="png")
        explore(maps).get_root()

    with step("Finding JupyterLab"):
        for name in ("jupyterlab", "ipykernel", "ipywidgets", "pyviz_comms", "datashader"):
            importlib.import_module(name)

    from dfgp.io.fetch.samples import SAMPLES, is_here, place_of

    for name in SAMPLES:
        if is_here(name):
            print(f"The real sample {name} is here.")
        else:
            state = "is damaged" if place_of(name).exists() else "is not here"
            command = Path(sys.executable).with_name("dfgp")
            print(f"The real sample {name} {state}, and all else works without it.")
            print(f"To get it, while online: {command} fetch --sample {name}")
    print("ready")


if __name__ == "__main__":
    main()
