"""The key `acceleration`: one factor for y, or in 3D one for y and one for z."""

from typing import Any

import numpy as np
from pydantic import PlainSerializer, ValidatorFunctionWrapHandler, WrapValidator


def _one_or_two(value: Any, one: ValidatorFunctionWrapHandler) -> Any:
    """Each factor of a list is checked as a single one is, so that its errors read the same."""
    if not isinstance(value, list | tuple | np.ndarray):
        return one(value)
    if len(value) not in (1, 2):
        raise ValueError("should be one factor, or in 3D two for y and z, such as [2, 2].")
    factors = tuple(one(factor) for factor in value)
    if len(factors) == 1:
        return factors[0]
    if factors[1] % 1:
        raise ValueError(f"the factor along z should be a whole number, not {factors[1]:g}.")
    return factors


ALONG_Y_OR_BOTH = (WrapValidator(_one_or_two), PlainSerializer(lambda factors: factors))


def along_y(acceleration: Any) -> Any:
    return acceleration[0] if isinstance(acceleration, tuple | list) else acceleration


def along_z(acceleration: Any) -> int:
    return int(acceleration[1]) if isinstance(acceleration, tuple | list) else 1


def skips_any(acceleration: Any) -> bool:
    """Whether it skips lines or partitions."""
    return bool(along_y(acceleration) > 1 or along_z(acceleration) > 1)
