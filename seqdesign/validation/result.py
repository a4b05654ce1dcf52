"""What every check returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

Status = Literal["pass", "warn", "fail", "skipped"]

# Within one check, "not checked" outranks a warning: it must never read as checked.
_SEVERITY = {"pass": 0, "warn": 1, "skipped": 2, "fail": 3}


@dataclass(frozen=True)
class Finding:
    """One statement about a file. `block` is the id that the file gives the block.

    `exceeds_memory` marks a failure that sharing the scan among several files would mend.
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
    """The gravest finding about one concern, with the others as `details`."""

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
