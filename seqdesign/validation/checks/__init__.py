"""One function per concern. Each takes an `Inspection` and returns at least one `Finding`."""

from collections.abc import Callable

from seqdesign.validation.checks.adc import check_adc
from seqdesign.validation.checks.continuity import check_continuity
from seqdesign.validation.checks.interpreter import check_interpreter
from seqdesign.validation.checks.peaks import check_gradient, check_slew
from seqdesign.validation.checks.pns import check_pns
from seqdesign.validation.checks.resonance import check_resonance
from seqdesign.validation.checks.rf import check_rf
from seqdesign.validation.checks.signature import check_signature
from seqdesign.validation.checks.timing import check_timing
from seqdesign.validation.checks.vendor import check_vendor
from seqdesign.validation.inspection import Inspection
from seqdesign.validation.result import Finding

CHECKS: dict[str, Callable[[Inspection], list[Finding]]] = {
    "gradient": check_gradient,
    "slew": check_slew,
    "continuity": check_continuity,
    "timing": check_timing,
    "adc": check_adc,
    "rf": check_rf,
    "pns": check_pns,
    "resonance": check_resonance,
    "signature": check_signature,
    "vendor": check_vendor,
    "interpreter": check_interpreter,
}
