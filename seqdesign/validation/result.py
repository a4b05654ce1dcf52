"""What every check returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

Status = Literal["pass", "warn", "fail", "skipped"]

# Within one check, "not checked" outranks a warning: it must never read as checked.
_SEVERITY = {"pass": 0, "warn": 1, "skipped": 2, "fail": 3}


@dataclass(frozen=True)
class Finding:
    """One statement that a check makes about a file. What does not apply to it is None.

    Attributes:
        status: "pass", "warn", "fail" or "skipped".
        message: What was found, and what to do about it.
        value, limit: The measured value and its limit, both in `unit`.
        unit: The unit of those two, such as "mT/m". It is empty if they have none.
        block: The id that the file gives to the block in question.
        time_s: The time since the start of the file, in s.
        line: The number of the line in the file.

    Internal attributes:
        exceeds_memory: Whether it is a failure that splitting the scan into several files mends.
    """

    status: Status
    message: str
    value: float | None = None
    limit: float | None = None
    unit: str = ""
    block: int | None = None
    time_s: float | None = None
    line: int | None = None
    exceeds_memory: bool = False

    def to_json(self) -> dict[str, Any]:
        keys = ("status", "value", "limit", "unit", "block", "time_s", "line", "message")
        return {key: getattr(self, key) for key in keys}


@dataclass(frozen=True, kw_only=True)
class Check(Finding):
    """The result of one check. It has the attributes of its most serious `Finding`, and two more.

    Attributes:
        id: The name of the check, such as "slew" or "pns".
        details: Its other findings, from the most serious to the least.
    """

    id: str
    details: tuple[Finding, ...] = ()

    @classmethod
    def of(cls, name: str, findings: Sequence[Finding]) -> "Check":
        gravest, *others = sorted(findings, key=lambda finding: -_SEVERITY[finding.status])
        return cls(id=name, details=tuple(others), **vars(gravest))

    @property
    def findings(self) -> tuple[Finding, ...]:
        return (self, *self.details)

    def to_json(self) -> dict[str, Any]:
        details = [finding.to_json() for finding in self.details]
        return {"id": self.id, **super().to_json(), "details": details}
