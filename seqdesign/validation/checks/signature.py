"""Whether the file is still what its writer signed."""

from seqdesign.validation.inspection import Inspection
from seqdesign.validation.result import Finding


def check_signature(inspection: Inspection) -> list[Finding]:
    signature = inspection.sequence.signature
    name = f"The {signature.algorithm} signature"
    outcomes = {
        "valid": Finding("pass", f"{name} matches."),
        "converted": Finding(
            "warn",
            f"{name} matches only as UTF-8 with LF line ends and no byte-order mark. The content "
            "is intact, but the scanner may report a mismatch.",
        ),
        "mismatch": Finding(
            "fail", f"{name} does not match: the file has changed since. Write it again."
        ),
        "unknown": Finding("skipped", f"{name} is of an unknown type."),
        "absent": Finding("skipped", "The file is not signed, so damage to it could go unseen."),
    }
    return [outcomes[signature.state]]
