"""Spreads independent jobs over this machine's cores, or over a Dask cluster."""

import asyncio
import logging
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from streamlls._base import system
from streamlls._base.errors import InputError, require
from streamlls._base.jobs import Mapper

_CONNECT_SECONDS, _CLOSE_SECONDS = 10.0, 3.0
# Batch systems replace workers slowly, so a cluster may be empty for a while.
_EMPTY_SECONDS = 120.0
# A scheduler that does not answer for this long has frozen.
_SILENT_SECONDS = 30.0
_LOST = "the Dask scheduler was lost, or does not answer; start it and run this again"


@contextmanager
def workers(scheduler: str | None = None) -> Iterator[Mapper]:
    """Yield a parallel ``map`` that keeps the order, and submits only a few jobs ahead.

    Threads suffice locally, since the kernels release the GIL.
    """
    if scheduler is None:
        cores = system.cores()
        pool = ThreadPoolExecutor(cores)
        try:
            yield partial(_ordered, pool.submit, lambda future: future.result(), 2 * cores)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
        return
    distributed = require("distributed", "dask")
    try:
        # A client that is given a malformed address hangs when it is discarded.
        distributed.comm.get_address_host_port(scheduler)
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {scheduler} ({error}); "
            "start one with 'dask scheduler', or leave it out to use this machine"
        ) from None
    try:
        ahead = max(8, 2 * _threads(client))
        yield partial(_ordered, partial(_submit, client), partial(_result, client), ahead)
    finally:
        # Closing a client that lost its scheduler logs a traceback, over our own message.
        logger = logging.getLogger("distributed.client")
        before, logger.disabled = logger.disabled, True
        try:
            with suppress(TimeoutError, OSError):
                client.close(timeout=_CLOSE_SECONDS)
        finally:
            logger.disabled = before


def _ordered(
    submit: Callable[..., Any],
    result: Callable[[Any], Any],
    ahead: int,
    function: Callable[[Any], Any],
    jobs: Iterable[Any],
) -> Iterator[Any]:
    waiting: deque[Any] = deque()
    for job in jobs:
        waiting.append(submit(function, job))
        if len(waiting) > ahead:
            yield result(waiting.popleft())
    while waiting:
        yield result(waiting.popleft())


def _submit(client: Any, function: Callable[[Any], Any], job: Any) -> Any:
    # A task carries its own data, so the scheduler can repeat it when a worker dies.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        try:
            return client.submit(partial(_remotely, function, job), pure=False)
        except Exception:
            if client.status == "running":
                raise
            raise InputError(_LOST) from None


def _threads(client: Any) -> int:
    """Ask the scheduler how many threads its workers have."""

    async def ask() -> Any:
        return await asyncio.wait_for(client.scheduler.ncores(), _SILENT_SECONDS)

    try:
        return int(sum(client.sync(ask).values()))
    except (OSError, AttributeError, RuntimeError, CancelledError):  # The client has given up.
        raise InputError(_LOST) from None


def _remotely(function: Callable[[Any], Any], job: Any) -> Any:
    with threadpool_limits(1, "blas"):  # As in a local run, so that rounding is identical.
        return function(job)


def _result(client: Any, future: Any) -> Any:
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    staffed = time.monotonic()
    while True:
        try:
            return future.result(timeout=1)
        except TimeoutError:
            if client.status != "running" or _threads(client):
                staffed = time.monotonic()
            elif time.monotonic() - staffed > _EMPTY_SECONDS:
                raise InputError(
                    f"the Dask cluster has had no workers for {_EMPTY_SECONDS:g} s; "
                    "start some with 'dask worker ADDRESS'"
                ) from None
        except KilledWorker:
            raise InputError(
                "one job killed several Dask workers in turn; give them more memory"
            ) from None
        except (CancelledError, CommClosedError):
            raise InputError(_LOST) from None
        except ModuleNotFoundError as error:
            raise InputError(f"a Dask worker lacks a package ({error}); install it there") from None
