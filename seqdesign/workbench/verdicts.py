"""A validation as the page shows it. The page has no other source for the word PASS."""

from typing import Any

from seqdesign.report.validation_views import place_of
from seqdesign.report.wording import cells
from seqdesign.validation.run import Validation

_GRAVEST_FIRST = ("fail", "warn", "skipped", "pass")
_GAUGES = {
    "gradient": "Gradient",
    "slew": "Slew rate",
    "pns": "PNS",
    "rf": "B1",
    "resonance": "Bands",
}


def verdict_of(validation: Validation) -> dict[str, Any]:
    """The verdict, each finding with its place in the file, and how near each limit is."""
    findings = []
    for check in validation.checks:
        for finding in check.findings:
            place = None
            if finding.block is not None:
                place = place_of(validation.sequence, check.id, finding)._asdict()
            shown = {"check": check.id, "status": finding.status, "message": finding.message}
            findings.append(shown | {"cells": cells(finding), "place": place})
    return {
        "file": validation.sequence.path.name,
        "status": validation.status,
        "text": validation.verdict,
        "notice": validation.notice,
        "findings": sorted(findings, key=lambda each: _GRAVEST_FIRST.index(str(each["status"]))),
        "gauges": _gauges(validation),
    }


def _gauges(validation: Validation) -> list[dict[str, Any]]:
    gauges = []
    for check_id, name in _GAUGES.items():
        check = validation[check_id]
        if check.value is not None and check.limit:
            label = f"{name} (estimate)" if check.status == "skipped" else name
            share = check.value / check.limit
            gauges.append({"name": label, "share": share, "status": check.status} | cells(check))
    return gauges
