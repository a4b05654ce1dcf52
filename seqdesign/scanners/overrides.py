"""What a protocol's [limits] table may change in a profile: never towards less safety."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from seqdesign.scanners.schema import EchoSpacings, Profile

# Choices of the user rather than facts of the hardware. Bands are added, never replaced.
_FREE = {
    "b0_T",
    "norm",
    "girf",
    "acoustic_response",
    "pulseq_version",
    "pns_limit",
    "resonance_limit_mT_per_m",
    "resonance_bands_hz",
    "forbidden_echo_spacings_us",
}


class Rule(NamedTuple):
    """How a key may change: `allows(old, new)`, and the words that follow "may only"."""

    allows: Callable[[Any, Any], bool]
    wording: str


_LOWER = Rule(lambda old, new: old is None or (new is not None and new <= old), "be lowered")
_RAISE = Rule(lambda old, new: new >= old, "be raised")
_MULTIPLE = Rule(
    lambda old, new: new >= old and math.isclose(new / old, round(new / old)),
    "become a multiple",
)

# A key with no rule cannot change at all, so a new key is safe by default.
_RULES: dict[str, Rule] = {
    "gmax_mT_per_m": _LOWER,
    "smax_T_per_m_per_s": _LOWER,
    "b1_max_uT": _LOWER,
    "adc_segment_samples": _LOWER,
    "rf_dead_time_us": _RAISE,
    "rf_ringdown_us": _RAISE,
    "least_rf_ringdown_us": Rule(
        lambda old, new: new is None or (old is not None and new >= old),
        "be raised",
    ),
    "rf_lag_us": Rule(
        lambda old, new: old is None or (new is not None and new >= old), "be raised"
    ),
    "adc_dead_time_us": _RAISE,
    "min_dwell_us": _RAISE,
    "segment_overhead_us": _RAISE,
    "adc_samples_multiple": _MULTIPLE,
    "grad_raster_us": _MULTIPLE,
    "rf_raster_us": _MULTIPLE,
    "adc_raster_us": _MULTIPLE,
    "block_raster_us": _MULTIPLE,
    "pns_model": Rule(lambda old, new: old == "none", 'be set where it is "none"'),
    "pns_weights": Rule(lambda old, new: all(map(float.__le__, old, new)), "be raised"),
    "asc": Rule(lambda old, new: new is not None, "be replaced"),
}


def changeable_keys() -> list[str]:
    """The keys of a profile that a protocol's [limits] may set."""
    return [key for key in Profile.model_fields if key in _FREE or key in _RULES]


def loosenings(base: Profile, wanted: Profile) -> list[str]:
    """One sentence for each key of `wanted` that `base` does not allow."""
    problems = []
    for key in Profile.model_fields:
        old, new = getattr(base, key), getattr(wanted, key)
        if key in _FREE or new == old:
            continue
        is_fixed_raster = base.interpreter.has_fixed_rasters and key.endswith("raster_us")
        if is_fixed_raster or key not in _RULES:
            problems.append(f"{key}: is fixed by {base.name}. Remove it.")
        elif not _RULES[key].allows(old, new):
            problems.append(
                f"{key}: {base.name} has {_shown(old)}, which may only {_RULES[key].wording} here, "
                f"so {_shown(new)} is refused."
            )
    return problems


def merged(base: Profile, wanted: Profile) -> Profile:
    """`wanted`, with the forbidden ranges of `base` kept."""

    def union(key: str, first: object, second: object) -> tuple[Any, ...]:
        return tuple(sorted({*getattr(first, key), *getattr(second, key)}))

    old, new = base.forbidden_echo_spacings_us, wanted.forbidden_echo_spacings_us
    spacings = EchoSpacings.model_construct(None, **{a: union(a, old, new) for a in "xyz"})
    bands = union("resonance_bands_hz", base, wanted)
    return wanted.model_copy(
        update={"resonance_bands_hz": bands, "forbidden_echo_spacings_us": spacings}
    )


def _shown(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)
