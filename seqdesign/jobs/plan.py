"""From a protocol to its scan, before any file is written. `design` and the workbench share it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from seqdesign.building.publish import WrittenFile
from seqdesign.building.readouts.costs import LimitCost, limit_costs
from seqdesign.building.readouts.quiet import response_for_quiet
from seqdesign.building.sequence.calibration import calibration_scan
from seqdesign.building.sequence.fitting import Fitted, Fitter, fits_te, refuse_early
from seqdesign.building.sequence.parts import split
from seqdesign.building.sequence.quiet_scan import QuietGain, quieten
from seqdesign.building.sequence.scan import Scan
from seqdesign.common.errors import naming
from seqdesign.jobs.protocol import Protocol
from seqdesign.report.summary import Summary
from seqdesign.search.request import search
from seqdesign.search.search import Optimized
from seqdesign.validation.checks.rf import b1_rms


@dataclass(frozen=True)
class ScanPlan:
    """A scan within the limits, and how it came about.

    Attributes:
        fitter: What made it, and can time its readout in other ways.
        usual, fitted: The scan before and after `trajectory.quiet`.
        searched: The outcome of `refine` or `best`.
        parts: The number of files, if the protocol states it.
    """

    protocol: Protocol
    fitter: Fitter
    usual: Fitted
    fitted: Fitted
    quiet: QuietGain | None
    searched: Optimized | None
    parts: int | None
    calibration: Scan | None

    @property
    def scan(self) -> Scan:
        return self.fitted.scan

    @property
    def calibration_name(self) -> str:
        return f"{self.protocol.name}_calibration.seq"

    def limit_costs(self) -> list[LimitCost]:
        spec, usual = self.protocol.readout_spec, self.usual
        with naming(self.protocol.source):
            return limit_costs(spec, usual.curve, usual.limits, self.searched is not None)

    def summary(self, parts: Sequence[WrittenFile], costs: Sequence[LimitCost] = ()) -> Summary:
        """For the report of the scan, once it has been written as `parts`."""
        gamma = self.protocol.prescription.gamma
        return Summary(
            protocol=self.protocol.to_json(),
            scan=self.scan,
            curve=self.fitted.curve,
            usual_tr=self.fitted.usual_tr,
            quiet=self.quiet,
            costs=costs,
            ranking=self.searched.ranking if self.searched else (),
            b1_rms=max(b1_rms(part.validation.sequence, gamma)[1] for part in parts),
        )


def plan_scan(protocol: Protocol, scheduler: str | None = None) -> ScanPlan:
    """`scheduler` is the address of a Dask cluster for a search. Errors name the protocol."""
    with naming(protocol.source):
        prescription, spec = protocol.prescription, protocol.readout_spec
        refuse_early(prescription, spec)
        in_time = None if protocol.contrast.te_ms == "min" else partial(fits_te, prescription, spec)
        searched = search(spec, protocol.preview, in_time, scheduler)
        fitter = Fitter(prescription, spec, searched.curve if searched else None)
        fitted = usual = fitter.as_asked()
        quiet = None
        if spec.shaping.quiet:
            fitted, quiet = quieten(usual, spec, response_for_quiet(spec))
        parts = protocol.output.parts if "parts" in protocol.output.model_fields_set else None
        split(fitted.scan, protocol.name, parts or 1)  # Too many parts are refused by name.
        size = prescription.calibration_matrix
        calibration = calibration_scan(prescription, spec, size) if size else None
    return ScanPlan(protocol, fitter, usual, fitted, quiet, searched, parts, calibration)
