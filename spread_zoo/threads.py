"""The threads of the package's own arithmetic."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def own_threads() -> Iterator[None]:
    """For a block, or as a decorator for a function, in which none of the user's code runs."""
    yield
