"""Scenes, estimates and maps that are computed once in a run, whichever process asks for them.

Many tests fit the same sea on the way to checking something else. A result is stored under a hash
of all that the engine was given, so any other data, setting or parameter is computed afresh. The
top conftest.py makes the folder, and removes it when the run ends.

A test must not share if it checks that an engine repeats its result (on other workers, say),
watches an estimation's progress, or patches an engine.

A fit of the default model costs in proportion to its artificial gaps, however small the sea. So
`roughen` lays fewer, and stops every model early, for tests that do not judge the estimates.

Run as a script, this is the `dfgp` command with its results shared. With --rough first its fits are
rough. The default model waits while the file that DFGP_TEST_GATE names exists.
"""

import dataclasses
import gc
import hashlib
import os
import pickle
import sys
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from scipy import sparse

import dfgp
from dfgp.cli import main
from dfgp.data.grid import Fingerprinted
from dfgp.engines import DEFAULT_MODEL, MODELS, engine_named
from dfgp.engines.multiscale import tuning

#: A statement that makes another process share, such as a notebook's kernel.
START = f"import runpy; runpy.run_path({__file__!r})['start_process']()"
#: And one that makes its fits rough.
ROUGHEN = f"import runpy; runpy.run_path({__file__!r})['roughen']()"
_FEW_GAPS = 120  # a small sea gets half of these, which still make more than one task
_WIDE_TOLERANCE = 5.0


def start(replace=setattr):
    """Share from now on. With monkeypatch's `setattr`, it ends with the test."""
    replace(dfgp, "simulate", _shared_simulate(dfgp.simulate))
    for engine in _engines():
        replace(engine, "estimate", _shared_estimate(engine.estimate))
    default = type(engine_named(DEFAULT_MODEL))
    replace(default, "predict", _shared_predict(default.predict))


def start_process():
    """Share until a server or a kernel ends."""
    draw_faster()
    start()


def draw_faster():
    """Drawing makes millions of objects, and each collection would go through all the imports."""
    gc.freeze()
    gc.set_threshold(50_000)


def roughen(replace=setattr):
    """From now on, estimate from few gaps, and stop early whatever tolerance is given."""
    replace(tuning, "GAPS", _FEW_GAPS)
    for engine in _engines():
        replace(engine, "estimate", _hasty(engine.estimate))


def hold_while(gate):
    """Make each estimation wait while this file exists. It can be cancelled meanwhile."""

    def held(engine, problem, options, executor, earlier=None):
        while gate.exists():
            executor.progress("Estimating", 0, 1)
            time.sleep(0.05)
        return estimate(engine, problem, options, executor, earlier)

    default = type(engine_named(DEFAULT_MODEL))
    estimate = default.estimate
    default.estimate = held


def _engines():
    return {type(engine_named(name)) for name in MODELS}


def _hasty(estimate):
    def hasty(engine, problem, options, executor, earlier=None):
        options = dataclasses.replace(options, tolerance=_WIDE_TOLERANCE)
        return estimate(engine, problem, options, executor, earlier)

    return hasty


def _shared_simulate(simulate):
    def shared(*arguments, progress=True, **options):
        file = _file_for("simulate", arguments, options)
        return _once(file, lambda: simulate(*arguments, progress=progress, **options))

    return shared


def _shared_estimate(estimate):
    def shared(engine, problem, options, executor, earlier=None):
        given = engine, problem, options, executor.solver, earlier
        file = _file_for("estimate", *given, tuning.GAPS)  # which tells a rough fit from a full one
        return _once(file, lambda: estimate(engine, problem, options, executor, earlier))

    return shared


def _shared_predict(predict):
    def shared(engine, problem, fits, smooth, wanted, parts, executor):
        whole = _file_for("predict", engine, problem, fits, smooth, wanted, parts)
        files = [whole.with_suffix(f".{day}") for day in wanted]
        if all(file.exists() for file in files):
            yield from (pickle.loads(file.read_bytes()) for file in files)
            return
        predictions = predict(engine, problem, fits, smooth, wanted, parts, executor)
        for file, prediction in zip(files, predictions, strict=True):
            _store(file, prediction)
            yield prediction

    return shared


def _once(file, compute):
    if not file.exists():
        _store(file, compute())
    return pickle.loads(file.read_bytes())


def _store(file, result):
    """Another process sees the file whole, or not at all."""
    with tempfile.NamedTemporaryFile(dir=file.parent, delete=False) as partial:
        pickle.dump(result, partial)
    Path(partial.name).replace(file)


def _file_for(*arguments):
    digest = hashlib.sha256(repr(_contents(arguments)).encode())
    return Path(os.environ["DFGP_TEST_RESULTS"], digest.hexdigest())


def _contents(value):
    """Plain values that are equal only where the contents are. A pickle holds caches too."""
    if value is None or isinstance(value, str | int | float | np.generic):
        return value
    if isinstance(value, Fingerprinted):
        return value.fingerprint
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).digest()
    if sparse.issparse(value):
        return _contents((value.format, value.shape, value.data, value.indices, value.indptr))
    if dataclasses.is_dataclass(value):
        fields = [getattr(value, field.name) for field in dataclasses.fields(value)]
        return type(value).__name__, _contents(fields)
    if isinstance(value, Mapping):
        return _contents(value.items())
    return [_contents(each) for each in value]


if __name__ == "__main__":
    start_process()
    if sys.argv[1] == "--rough":
        roughen()
        del sys.argv[1]
    if gate := os.environ.get("DFGP_TEST_GATE"):
        hold_while(Path(gate))
    sys.exit(main(sys.argv[1:]))
