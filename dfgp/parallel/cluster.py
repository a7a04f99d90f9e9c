"""Running tasks on a Dask cluster."""

import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

import cloudpickle

from dfgp._version import __version__
from dfgp.errors import DFGPWarning, InputError, warn
from dfgp.parallel.libraries import one_thread

_CONNECT_SECONDS = 15
# HDF5 and the cached factors cannot be shared by threads. A task may use the threads itself.
_ONE_TASK = threading.Lock()


def check_scheduler(scheduler: object) -> None:
    if not (isinstance(scheduler, str) and scheduler) and not isinstance(scheduler, _dask().Client):
        raise InputError(
            f"scheduler is {scheduler!r}; give an address such as tcp://head:8786, or a "
            "dask.distributed.Client."
        )


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A client for an address, or the user's own, which is left open."""
    dask = _dask()
    client = scheduler
    try:
        if isinstance(scheduler, str):
            client = dask.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {scheduler} ({error}); start one with "
            "`dask scheduler`, or check the address."
        ) from None
    if client.status != "running":
        raise InputError("The Dask client is closed; give one that is running.")
    try:
        yield client
    except dask.KilledWorker as error:
        raise InputError(
            "One task killed several Dask workers in turn, most likely for lack of memory; give "
            "each more, or use a coarser --resolution or a smaller --bbox."
        ) from error
    except (CancelledError, dask.comm.CommClosedError, dask.client.ClosedClientError) as error:
        raise InputError(
            "The Dask scheduler was lost, or cancelled the work; start it again and repeat the run."
        ) from error
    finally:
        if client is not scheduler:
            client.close()


def worker_count(client: Any) -> int:
    count = len(client.nthreads())
    if not count:
        warn("The Dask scheduler has no workers yet; the run waits for them.")
    return count


def submit(client: Any, function: Callable[..., Any], *task: Any) -> Any:
    """The task goes as bytes. The scheduler keeps them, and so can repeat it if a worker dies."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        payload = cloudpickle.dumps((function, task))
        return client.submit(_run, __version__, payload, pure=False)


def worker_threads() -> int:
    return int(_dask().get_worker().state.nthreads)


def _run(version: str, payload: bytes) -> Any:
    if version != __version__:
        raise InputError(
            f"A Dask worker has dfgp {__version__}, not {version}; install the same everywhere."
        )
    with _ONE_TASK, warnings.catch_warnings():
        warnings.simplefilter("ignore", DFGPWarning)  # the client gives them itself
        function, task = cloudpickle.loads(payload)
        with one_thread():
            return function(*task)


def _dask() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "A scheduler needs Dask, which is missing; install the extra, with `./run setup "
            'cluster` or `pip install ".[cluster]"`.'
        ) from None
    return distributed
