"""The errors that users see. Each message says what is wrong and what to change."""

from collections.abc import Iterator
from contextlib import contextmanager


class SeqDesignError(Exception):
    """Base of every error that seqdesign raises on purpose."""


class InputError(SeqDesignError, ValueError):
    """A file, key or argument cannot be used. The command line exits with 2."""


class InfeasibleError(SeqDesignError):
    """The request is well formed but cannot be met within the limits. The exit code is 1."""


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the name of the file at fault before each line of an error that is raised within."""
    try:
        yield
    except SeqDesignError as error:
        lines = [f"{source}: {line}" for line in str(error).splitlines()]
        raise type(error)("\n".join(lines)) from None
