"""Spreads independent jobs over this machine's cores, or over a Dask cluster."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from streamlls._errors import InputError, require

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]


@contextmanager
def workers(scheduler: str | None = None) -> Iterator[Mapper]:
    """Yield an ordered map. Threads suffice locally, since the kernels release the GIL."""
    if scheduler is None:
        pool = ThreadPoolExecutor(os.cpu_count())
        try:
            yield pool.map
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
        return
    try:
        client = require("distributed", "dask").Client(scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the Dask scheduler at {scheduler}: {error}") from None
    with client:
        yield lambda function, jobs: (
            future.result() for future in client.map(function, jobs, pure=False)
        )
