"""The connection to the dask scheduler that --scheduler names."""

import contextlib
from collections.abc import Iterator

from adaptive.core.errors import InputError
from scenarios.cli.terminal import print_message

_TIMEOUT_SECONDS = 10
"""How long to wait for a scheduler to answer before its address is taken to be wrong."""


@contextlib.contextmanager
def connect(address: str | None) -> Iterator[None]:
    """Within this block, send parallel work to the dask scheduler at `address`. With None, do nothing."""
    if address is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs dask. Install this package with its `cluster` extra.") from None
    try:
        client = Client(address, timeout=_TIMEOUT_SECONDS)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"Can't reach a dask scheduler at {address}: {error}.") from None
    with client:
        if not client.nthreads():
            print_message("The scheduler has no workers yet. Waiting for one.")
            client.wait_for_workers(1)
        yield
