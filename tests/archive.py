"""A stand-in on localhost for ERDDAP, REMSS and NASA, which can be told to fail."""

import functools
import gzip
import re
import threading
from collections import defaultdict
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

import numpy as np
import xarray as xr

LOGIN_PAGE = b"\n<!DOCTYPE html><html><title>Log in</title></html>"
UNKNOWN_DATASET = b'Error {\n code=404;\n message="Not Found: Currently unknown datasetID=x";\n}'
MICROWAVE_BIAS = 0.45


def simulated_sst(lon, lat):
    return 27 - 0.2 * lat + np.sin(np.radians(30 * lon)) * np.cos(lat / 2)


def erddap_grid(days, variable="sstMasked", west=-180, altitude=False, flags=False):
    """A simulated band round the globe under clouds, with latitude descending."""
    lon, lat = west + 0.125 + 0.25 * np.arange(1440), 24.875 - 0.25 * np.arange(60)
    seconds = np.array(days, "datetime64[s]").astype(float) + 12 * 3600
    rng = np.random.default_rng(0)
    sst = simulated_sst(lon, lat[:, None]) + rng.normal(0, 0.1, (len(days), 60, 1440))
    sst[rng.random(sst.shape) < 0.3] = -999
    attrs = {"units": "degree_C", "standard_name": "sea_surface_temperature", "_FillValue": -999}
    grid = xr.Dataset(
        {variable: (("time", "latitude", "longitude"), sst.astype("f4"), attrs)},
        {
            "time": ("time", seconds, {"units": "seconds since 1970-01-01T00:00:00Z"}),
            "latitude": ("latitude", lat.astype("f4"), {"units": "degrees_north"}),
            "longitude": (
                "longitude",
                lon.astype("f4"),
                {"units": "degrees_east", "valid_max": west + 360.0},
            ),
        },
        {"title": "Simulated infrared SST", "simulated": "true"},
    )
    if flags:
        grid["qual_sst"] = grid[variable].dims, (2 * (rng.random(sst.shape) < 0.1)).astype("i1")
    return grid.expand_dims(altitude=[0.0], axis=1) if altitude else grid


@functools.cache
def bytemap():
    """A simulated day of AMSR-E, with data in one patch across the date line."""
    maps = np.full((2, 7, 720, 1440), 254, np.uint8)
    rows, columns = slice(400, 460), slice(680, 760)
    lon, lat = 0.125 + 0.25 * np.arange(1440)[columns], -89.875 + 0.25 * np.arange(720)[rows]
    noise = np.random.default_rng(1).normal(MICROWAVE_BIAS, 0.2, (2, 60, 80))
    maps[:, 1, rows, columns] = np.round((simulated_sst(lon, lat[:, None]) + noise + 3) / 0.15)
    maps[0, 0, rows, columns], maps[1, 0, rows, columns] = 15, 135  # 13:30 and 01:30 local time
    return gzip.compress(maps.tobytes(), 1)


def netcdf(dataset):
    return bytes(dataset.to_netcdf(engine="scipy"))


class Archive(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.files, self.grids, self.log = {}, {}, []
        #: For a part of an address, the faults that the next requests for it meet.
        self.faults = defaultdict(list)

    def asked(self, part):
        return [path for path in self.log if part in path]

    def content(self, path):
        match = re.fullmatch(r"/erddap/(?:info/(\w+)/index\.csv|griddap/(\w+)\.nc\?(.*))", path)
        if not match:
            return self.files[path]
        grid = self.grids[match[1] or match[2]]
        if match[1]:
            return _info(grid)
        return netcdf(_subset(grid, match[3]).assign_attrs(history=f"{self.url}{path}"))


def _info(grid):
    rows = ["Row Type,Variable Name,Attribute Name,Data Type,Value"]
    rows += [f"dimension,{name},,double," for name in next(iter(grid.values())).dims]
    rows += [f"variable,{name},,float," for name in grid]
    return "".join(f"{row}\n" for row in rows).encode()


def _subset(grid, query):
    names = [part.partition("[")[0] for part in query.split(",")]
    cuts = re.findall(r"\[(.*?)\]", query.split(",")[0])
    grid = grid[names]
    for name, cut in zip(grid[names[0]].dims if cuts else (), cuts, strict=True):
        if cut.startswith("("):  # like ERDDAP, answer with the nearest value
            first = last = int(
                abs(grid[name].values - np.datetime64(cut[1:-2]).astype(int)).argmin()
            )
        else:
            first, last = int(cut.split(":")[0]), int(cut.split(":")[-1])
        grid = grid.isel({name: slice(first, last + 1)})
    return grid


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        path = unquote(self.path)
        self.server.log.append(path)
        waiting = [faults for part, faults in self.server.faults.items() if part in path and faults]
        fault = waiting[0].pop(0) if waiting else None
        try:
            body = self.server.content(path)
        except KeyError:
            if not isinstance(fault, int):
                return self._answer(404, UNKNOWN_DATASET if "/erddap/" in path else LOGIN_PAGE)
        if fault == "reloading":
            return self._answer(404, UNKNOWN_DATASET)
        if isinstance(fault, int):
            return self._answer(fault, b"", {"Retry-After": 30} if fault == 429 else {})
        if fault == "licence":
            return self._answer(403, b'{"error_description": "EULA Acceptance Failure"}')
        if fault == "hang up":
            return None
        if fault == "broken off":
            return self._answer(200, body[:-100], {"Content-Length": len(body)})
        if fault == "encoded":
            return self._answer(200, body, {"Content-Encoding": "gzip"})
        bodies = {None: body, "short": body[:-100], "empty": b"", "login": LOGIN_PAGE}
        return self._answer(200, bodies[fault])

    def _answer(self, status, body, headers=()):
        self.send_response(status)
        for name, value in dict(headers).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@contextmanager
def running_archive():
    with Archive() as archive:
        threading.Thread(target=archive.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield archive
        finally:
            archive.shutdown()
