"""The errors that users see. Each message says what is wrong and what to change."""


class SeqDesignError(Exception):
    """Base of every error that seqdesign raises on purpose."""


class InputError(SeqDesignError, ValueError):
    """A file, key or argument cannot be used. The command line exits with 2."""


class InfeasibleError(SeqDesignError):
    """The request is well formed but cannot be met within the limits. The exit code is 1."""
