"""The user's mistakes. Any other exception is a bug of ours, and keeps its traceback."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """The message says what is wrong with a study, a sheet, a saved file or an argument."""


@contextmanager
def prefix_errors(where: object, *refusals: type[Exception]) -> Iterator[None]:
    """Put `where` in front of the message, if it is given.

    `refusals` are the exceptions by which a library call refuses the user's values. Give them
    around that call alone.
    """
    caught: tuple[type[Exception], ...] = (InputError, *refusals)
    try:
        yield
    except caught as error:
        raise InputError(f"{where}: {error}" if where else str(error)) from None
