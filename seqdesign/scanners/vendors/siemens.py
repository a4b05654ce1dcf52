"""Siemens, whose Pulseq interpreter reads the .seq file on the scanner."""

from seqdesign.scanners.vendors.vendor import Delivery, Vendor


class Siemens(Vendor):
    reader = "cpp"
    checks = ("file_size", "excitation_count", "siemens_interpreter")
    needs_slice_positions = True
    has_fixed_rasters = True
    has_conjugate_data = True

    def next_step(self, delivery: Delivery) -> str:
        return (
            f"Copy {', '.join(delivery.names)} to the scanner's Pulseq folder, and choose it in "
            f"the Pulseq sequence (interpreter {delivery.version} or later). Scan a phantom first, "
            f"export the raw data, and run seqdesign recon RAW.dat --seq {delivery.names[0]}"
        )
