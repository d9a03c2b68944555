"""Joining a dask.distributed cluster."""

from typing import Any

CONNECT_SECONDS = 10


def connect(address: str) -> Any:
    """A client, which the caller closes."""
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("A cluster needs another package: pip install distributed") from None
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"No Dask scheduler answers at {address} ({error}). Check the address."
        ) from None
