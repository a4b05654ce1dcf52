"""Finding the smallest whole number for which something works."""

from collections.abc import Callable
from typing import TypeVar

Result = TypeVar("Result")


def first_result(
    attempt: Callable[[int], Result | None],
    least: int,
    most: int | None = None,
    guess: int | None = None,
) -> Result | None:
    """What `attempt` returns for the smallest number from `least` to `most` at which it succeeds.

    It fails by returning None, and must go on succeeding once it has. The search starts at `guess`,
    or else at `least`, strides upwards until an attempt succeeds, and then bisects.
    """
    if most is not None and most < least:
        return None
    failed, number = least - 1, max(least, guess or least)
    stride = max(2, (number - least) // 8)
    while True:
        if most is not None:
            number = min(number, most)
        best = attempt(number)
        if best is not None:
            break
        if number == most:
            return None
        failed, number, stride = number, number + stride, 2 * stride
    return first_between(attempt, failed, number, best)


def first_between(
    attempt: Callable[[int], Result | None], failed: int, succeeded: int, result: Result
) -> Result:
    """What `attempt` returns for the smallest number above `failed` at which it succeeds.

    It is known to fail at `failed`, and to return `result` at `succeeded`.
    """
    while succeeded - failed > 1:
        middle = (failed + succeeded) // 2
        attempted = attempt(middle)
        if attempted is None:
            failed = middle
        else:
            succeeded, result = middle, attempted
    return result


def first_true(holds: Callable[[int], bool], least: int, most: int | None = None) -> int:
    """The smallest number from `least` on at which `holds`; `most` + 1 if there is none."""
    number = first_result(lambda tried: tried if holds(tried) else None, least, most)
    if number is None:
        assert most is not None
        return most + 1
    return number
