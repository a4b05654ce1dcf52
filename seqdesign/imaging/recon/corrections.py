"""What all images of a scan share: the virtual coils, the noise and the gradient delays."""

from dataclasses import replace

import numpy as np

from seqdesign.common.errors import InputError
from seqdesign.formats.gradient_response import read_response
from seqdesign.imaging.acquisition.raw_scan import RawScan
from seqdesign.imaging.recon.calibration import NO_CENTRE, SliceMaps
from seqdesign.imaging.recon.delays import Delays, estimate_delays
from seqdesign.imaging.recon.measured import Measured, channel_mixing
from seqdesign.imaging.recon.settings import ReconSettings, per_axis


def corrections(
    scan: RawScan, calibration_scan: RawScan | None, settings: ReconSettings
) -> Measured:
    """Find what all images share: the virtual coils, the noise and the gradient delays."""
    if settings.girf is not None and scan.adcs is None:
        raise InputError("A gradient response acts on the gradients: give --seq FILE.seq with it.")
    noise = (
        scan.noise if scan.noise is not None or calibration_scan is None else calibration_scan.noise
    )
    key = scan.middle_image
    may_use_grappa = calibration_scan is None and settings.method in ("auto", "grappa")
    shift = settings.fov_shift_mm
    measured = Measured(
        scan,
        channel_mixing(scan, noise, may_use_grappa),
        response=None if settings.girf is None else read_response(settings.girf),
        shift=None if shift is None else 1e-3 * np.array([*shift, 0, 0][:3], float),
    ).with_noise(scan.images[key])
    given = settings.gradient_delay_us
    if given != "auto":
        delay = 1e-6 * np.array(per_axis(given, scan.image_grid.axes))
        # A slab is shifted by the nominal k, so the delay leaves a phase at its centre.
        centre = scan.raw.frequency_sign * scan.slab_of(scan.images[key][0]).centre
        phase = -delay * (centre @ scan.image_grid.basis)
        return replace(measured, delays=Delays(delay, phase, "as given"))
    # Navigators show the whole delay, of which a gradient response has already taken its part.
    rows = None if measured.response else scan.navigators.get(key)
    navigators = None if rows is None else measured.readouts(rows[:16], navigators=True)
    delays = estimate_delays(measured.data(scan.images[key]), scan.grid, navigators)
    return replace(measured, delays=delays)


def with_delays_by_maps(measured: Measured, known: SliceMaps) -> Measured:
    """For a scan whose delays are `NEEDS_MAPS`, with the maps of its middle slice."""
    scan = measured.scan
    if known.maps.coils is None or known.source == NO_CENTRE:
        return measured
    data = measured.data(scan.images[scan.middle_image])
    return replace(measured, delays=estimate_delays(data, scan.grid, maps=known.maps))
