"""The vendors, one file each. No other code asks which vendor it has: it asks the vendor."""

import re

from seqdesign.scanners.vendors.ge import GeneralElectric
from seqdesign.scanners.vendors.siemens import Siemens
from seqdesign.scanners.vendors.vendor import Vendor

VENDORS: dict[str, Vendor] = {
    "siemens": Siemens(),
    "ge": GeneralElectric(),
    "generic": Vendor(),
}


def vendor_of(maker: str) -> Vendor:
    """From a maker's name in a raw file's header, such as "SIEMENS" or "GE Medical Systems"."""
    words = re.findall(r"siemens|[a-z]+", maker.lower())  # also in "SiemensHealthineers"
    return next((VENDORS[word] for word in words if word in VENDORS), VENDORS["generic"])
