"""A first look at a file's image, for a screen that will soon show the preview itself."""

from seqdesign.common.arrays import Array
from seqdesign.common.cores import serial_blas
from seqdesign.imaging.acquisition.image_scan import ImageScan
from seqdesign.imaging.simulation.outcome import Console, rows_for_recon
from seqdesign.imaging.simulation.run import set_up
from seqdesign.imaging.simulation.settings import PreviewSettings

_ITERATIONS = 8  # enough to show the anatomy, and a small share of what a prior needs


def rough_image(scan: ImageScan, settings: PreviewSettings) -> Array:
    """The ideal case after a few iterations, laid out as `Preview.image`. It deserves no score."""
    hasty = settings.model_copy(update={"iterations": _ITERATIONS})
    with serial_blas:
        scanner, _ = set_up(scan, hasty, None, rows_for_recon(scan), scan.sorting.bands)
        return Console(scanner).prepare("ideal").outcome().image
