"""Siemens, whose Pulseq interpreter reads the .seq file on the scanner."""

from seqdesign.scanners.vendors.vendor import Delivery, Vendor


class Siemens(Vendor):
    reader = "cpp"
    checks = ("file_size", "excitation_count", "siemens_interpreter")
    needs_slice_positions = True
    has_fixed_rasters = True
    has_conjugate_data = True
    has_console_recon = True

    def next_step(self, delivery: Delivery) -> str:
        console = ""
        if delivery.console_dims:
            console = (
                f"Under Data handling choose ICE {delivery.console_dims}D (on XA, ICE STD)"
                f"{', and turn iPAT on' if delivery.has_calibration_lines else ''}, and the "
                "console shows the image. Its default mapping mirrors all three axes. "
            )
        return (
            f"Copy {', '.join(delivery.names)} to the scanner's Pulseq folder, and choose it in "
            f"the Pulseq sequence (interpreter {delivery.version} or later). {console}Scan a "
            "phantom first, export the raw data, and run seqdesign recon RAW.dat --seq "
            f"{delivery.names[0]}"
        )
