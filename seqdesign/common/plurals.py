"""Counts in messages."""


def counted(count: int, noun: str) -> str:
    """Such as "1 block" or "1,200 blocks"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
