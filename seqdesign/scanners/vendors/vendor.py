"""The questions that a vendor answers, and the answers of a scanner with no particular rules."""

from collections.abc import Sequence
from typing import ClassVar, Literal, NamedTuple

LARGEST_OFFSET = 250e3  # Hz, of an RF pulse or an ADC: the default limit of Pulseq's MATLAB toolbox

# A sample takes about 12 bytes. This keeps a file under half of the size at which `validate` warns.
_MOST_SAMPLES = 2_000_000


class Delivery(NamedTuple):
    """The files of a design, as the advice on getting them onto the scanner needs them.

    Attributes:
        scanner: The profile's name.
        version: The files' format, such as "1.4".
        gain_readouts: How many of the first ADCs have the largest signal of each slice and echo.
        console_dims: 2 or 3 if the console is to reconstruct the scan, and else 0.
    """

    scanner: str
    names: Sequence[str]
    version: str
    gain_readouts: int
    console_dims: int = 0
    has_calibration_lines: bool = False


class Vendor:
    """What a vendor's Pulseq interpreter needs. Figures that differ by site are in the profile.

    Attributes:
        reader: Which of Pulseq's readers loads the file for the interpreter, if one is known.
        checks: The names of its own checks, in `validation/checks/vendor.py`.
        plays_segments: Whether a file is played as segments, which TRID labels mark. Each is
            followed by a pause, and is judged for PNS on its own too.
        sets_gain_on_first_adcs: Whether the receive gain is set on the file's first ADCs.
        needs_slice_positions: Whether the console wants the definition SlicePositions.
        has_fixed_rasters: Whether it plays on its own rasters, whatever the file declares.
        guards_may_cross_blocks: Whether a dead time or ringdown may reach into another block.
        has_conjugate_data: Whether its raw data are the conjugate of what our k gives.
        takes_asc: Whether a Siemens gradient file can describe the scanner.
        may_have_parallel_transmit: Whether some of its interpreters take a waveform per channel.
        has_console_recon: Whether its console can reconstruct a file by its labels.
        has_second_trigger: Whether it can wait on `physio2`, as respiratory gating does.
        trigger_needs_event: Whether an output trigger is lost in a block with nothing else.
        trigger_delay_us: From the start of such a block to the output.
        bands_key: The key of a profile under which its sites usually give their resonances.
        least_triangle_us: A triangle with shorter ramps must be given a flat top.
        pns_step_us: The time step of its own PNS model.
        adc_delay_raster_us: The raster of an ADC's delay, if it is not the RF's.
    """

    reader: ClassVar[Literal["cpp", "matlab"] | None] = None
    checks: ClassVar[tuple[str, ...]] = ()
    plays_segments: ClassVar[bool] = False
    sets_gain_on_first_adcs: ClassVar[bool] = False
    needs_slice_positions: ClassVar[bool] = False
    has_fixed_rasters: ClassVar[bool] = False
    guards_may_cross_blocks: ClassVar[bool] = False
    has_conjugate_data: ClassVar[bool] = False
    takes_asc: ClassVar[bool] = True
    may_have_parallel_transmit: ClassVar[bool] = True
    has_console_recon: ClassVar[bool] = False
    has_second_trigger: ClassVar[bool] = True
    trigger_needs_event: ClassVar[bool] = False
    trigger_delay_us: ClassVar[float] = 0
    bands_key: ClassVar[str] = "asc"
    least_triangle_us: ClassVar[float] = 0
    pns_step_us: ClassVar[float] = 10
    adc_delay_raster_us: ClassVar[float | None] = None

    def lag(self, site_lag_us: float | None) -> float:
        """For how long a segment must go on after its last ADC, in s."""
        return 0.0

    def needs_block_for_labels(self, pulseq_version: str) -> bool:
        """Whether a segment's labels must stand in a block without gradients."""
        return False

    def holds(self, waveforms: int, samples: int) -> bool:
        """Whether a scan is well within its memory, if so many excitations differ in shape.

        `samples` counts the gradient samples that those differences add to the file.
        """
        return samples <= _MOST_SAMPLES

    def next_step(self, delivery: Delivery) -> str:
        """How the files get onto the scanner."""
        return (
            f"{delivery.scanner} is no real scanner. Design again with yours: see seqdesign "
            "scanners."
        )
