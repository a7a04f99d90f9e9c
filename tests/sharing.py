"""Scenes, estimates and maps that are computed once in a run, whichever process asks for them.

Many tests fit the same sea on the way to checking something else. A result is stored under a hash
of all that the engine was given, so any other data, setting or parameter is computed afresh. The
top conftest.py makes the folder, and removes it when the run ends.

A test must not share if it checks that an engine repeats its result (on other workers, say),
watches an estimation's progress, or patches an engine.

Run as a script, this is the `dfgp` command with its results shared.
"""

import dataclasses
import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from scipy import sparse

import dfgp
from dfgp.cli import main
from dfgp.data.grid import Fingerprinted
from dfgp.engines import DEFAULT_MODEL, MODELS, engine_named

#: A statement that makes another process share, such as a notebook's kernel.
START = f"import runpy; runpy.run_path({__file__!r})['start']()"


def start(replace=setattr):
    """Share from now on. With monkeypatch's `setattr`, it ends with the test."""
    replace(dfgp, "simulate", _shared_simulate(dfgp.simulate))
    for engine in {type(engine_named(name)) for name in MODELS}:
        replace(engine, "estimate", _shared_estimate(engine.estimate))
    default = type(engine_named(DEFAULT_MODEL))
    replace(default, "predict", _shared_predict(default.predict))


def _shared_simulate(simulate):
    def shared(*arguments, progress=True, **options):
        file = _file_for("simulate", arguments, options)
        return _once(file, lambda: simulate(*arguments, progress=progress, **options))

    return shared


def _shared_estimate(estimate):
    def shared(engine, problem, options, executor, earlier=None):
        file = _file_for("estimate", engine, problem, options, executor.solver, earlier)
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
    start()
    sys.exit(main(sys.argv[1:]))
