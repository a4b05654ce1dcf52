"""The vendors, one file each. No other code asks which vendor it has: it asks the vendor."""

from seqdesign.scanners.vendors.ge import GeneralElectric
from seqdesign.scanners.vendors.siemens import Siemens
from seqdesign.scanners.vendors.vendor import Vendor

VENDORS: dict[str, Vendor] = {
    "siemens": Siemens(),
    "ge": GeneralElectric(),
    "generic": Vendor(),
}
