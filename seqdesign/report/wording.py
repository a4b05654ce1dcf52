"""Findings and profiles as text, the same in a terminal and on a page."""

from typing import Any

from seqdesign.scanners.profile import Profile
from seqdesign.validation.result import Finding


def cells(finding: Finding) -> dict[str, str]:
    """The value, limit, unit, block and time of a finding; empty where it has none."""
    numbers = (finding.value, finding.limit)
    # Enough digits to tell a value from a limit that it breaks by a hair.
    digits = next((n for n in range(4, 11) if len({_number(x, n) for x in numbers}) == 2), 4)
    return {
        "value": _number(finding.value, digits),
        "limit": _number(finding.limit, digits),
        "unit": finding.unit,
        "block": "" if finding.block is None else str(finding.block),
        "time": "" if finding.time_s is None else f"{finding.time_s:.6f}",
    }


def _number(value: float | None, digits: int) -> str:
    if value is None:
        return ""
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e12 else f"{value:.{digits}g}"


def profile_rows(profile: Profile) -> list[tuple[str, str]]:
    """Each key that has a value, without the sources."""
    table = profile.model_dump(mode="json", exclude={"sources"})
    return [(key, text) for key, value in table.items() if (text := _setting(value))]


def _setting(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} = {_setting(each)}" for key, each in value.items() if each)
    if isinstance(value, list):
        return f"[{', '.join(map(_setting, value))}]" if value else ""
    if isinstance(value, float):
        return f"{value:g}"
    return "" if value is None else str(value)
