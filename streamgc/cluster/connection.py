"""Reaches a Dask scheduler, and makes sure that its workers run this streamgc."""

import logging
from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from concurrent.futures import Executor, Future
from contextlib import asynccontextmanager, contextmanager
from importlib.metadata import version
from typing import Any, TypeVar

from streamgc.errors import InputError, import_extra

T = TypeVar("T")

CONNECT_SECONDS = 10
WORKER_SECONDS = 30


def _client(address: str, **options: Any) -> Any:
    distributed = import_extra("distributed", extra="cluster", purpose="--cluster")
    # Dask logs a lost connection as a page of tracebacks; it is reported here in a line.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False, **options)


@contextmanager
def _reaching(address: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address}: {str(error).rstrip('.')}. Start one with "
            "'dask scheduler', and give --cluster the address that it prints."
        ) from error


@contextmanager
def _awaiting_workers(address: str) -> Iterator[None]:
    try:
        yield
    except TimeoutError as error:
        raise InputError(
            f"The Dask scheduler at {address} has had no worker for {WORKER_SECONDS} s. "
            f"Start one with 'dask worker {address}'."
        ) from error


def _check_versions(found: Mapping[str, Any]) -> None:
    wanted = version("streamgc")
    others = [
        f"{worker} has {f'streamgc {theirs}' if isinstance(theirs, str) else 'no streamgc'}"
        for worker, theirs in found.items()
        if theirs != wanted
    ]
    if others:
        raise InputError(
            f"This is streamgc {wanted}, but the Dask worker {'; '.join(others)}. "
            "Install the same version on the scheduler and on every worker."
        )


def with_version(wanted: str, function: Callable[..., T], *args: Any, **kwargs: Any) -> T:
    """Run a task, unless this worker, which may have joined late, has another streamgc."""
    if (own := version("streamgc")) != wanted:
        raise InputError(
            f"A Dask worker has streamgc {own}, but the command has {wanted}. "
            "Install the same version on every worker."
        )
    from streamgc.stats.threads import single_threaded_blas

    single_threaded_blas()
    return function(*args, **kwargs)


class ClusterExecutor(Executor):
    """A Dask client as an executor. Dask reruns the tasks of a worker that dies."""

    def __init__(self, client: Any) -> None:
        self._executor = client.get_executor(pure=False)
        self._version = version("streamgc")
        self.threads: int = sum(client.nthreads().values())

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        future: Future[T] = self._executor.submit(with_version, self._version, fn, *args, **kwargs)
        return future


@contextmanager
def cluster_executor(address: str) -> Iterator[ClusterExecutor]:
    with _reaching(address):
        client = _client(address)
    with client:
        with _awaiting_workers(address):
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
        _check_versions(client.run(version, "streamgc", on_error="return"))
        yield ClusterExecutor(client)


@asynccontextmanager
async def cluster_client(address: str) -> AsyncIterator[Any]:
    """A client for use on the running event loop."""
    with _reaching(address):
        client = await _client(address, asynchronous=True)
    async with client:
        with _awaiting_workers(address):
            await client.wait_for_workers(1, timeout=WORKER_SECONDS)
        _check_versions(await client.run(version, "streamgc", on_error="return"))
        yield client
