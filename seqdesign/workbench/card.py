"""The card of a protocol. It is designed, written and validated just as `design` does it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import numpy as np

from seqdesign.building.sequence.time_budget import te_budget, tr_budget
from seqdesign.common import progress
from seqdesign.common.errors import InfeasibleError
from seqdesign.jobs.design_files import whole_scan, write_parts, write_scan
from seqdesign.jobs.plan import ScanPlan, plan_scan
from seqdesign.jobs.protocol import Protocol
from seqdesign.report.card import card_rows, next_step
from seqdesign.workbench.verdicts import verdict_of
from seqdesign.workbench.worker_process import Event


def card_events(protocol: Protocol, folder: Path) -> Iterator[Event]:
    """The event "card", once the files are in `folder`, and then "shortest"."""
    plan = plan_scan(protocol)
    folder.mkdir()
    files = write_parts(plan.scan, folder, protocol.name, plan.parts)
    facts, whole = plan.summary(files).card_facts(), whole_scan(plan.scan, files, folder)
    if plan.calibration is not None:
        files.append(write_scan(plan.calibration, folder / plan.calibration_name))
    validations = [file.validation for file in files]
    yield {
        "event": "card",
        "name": protocol.name,
        "rows": list(card_rows(plan.scan, facts, validations).items()),
        "notes": facts["sequence"]["notes"],
        "next_step": next_step(plan.scan, validations),
        "verdicts": [verdict_of(validation) for validation in validations],
        "whole": whole.name,
    }
    with progress.task("Finding the shortest TE and TR"):
        shortest = {"TE": _shortest(plan, "te_ms"), "TR": _shortest(plan, "tr_ms")}
    yield {"event": "shortest", "times": shortest}


def _shortest(plan: ScanPlan, key: Literal["te_ms", "tr_ms"]) -> dict[str, Any] | None:
    """The least value of `key` in ms with all other keys as they are, and what fills it."""
    budget = te_budget if key == "te_ms" else tr_budget
    if getattr(plan.protocol.contrast, key) == "min":
        parts = budget(plan.scan)
        values = [1e3 * sum(parts.values())]
    else:
        try:
            scan, shortest = plan.fitter.shortest(key)
        except InfeasibleError:  # So tight a scan cannot be brought under the bands or PNS.
            return None
        parts, values = budget(scan), np.atleast_1d(np.asarray(shortest)).tolist()
    return {
        "key": f"contrast.{key}",
        "text": ", ".join(f"{round(value, 3):.9g}" for value in values),
        "parts": [[name, 1e3 * time] for name, time in parts.items()],
    }
