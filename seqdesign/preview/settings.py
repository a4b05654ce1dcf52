"""The protocol's [preview] table, which is also the options of `preview` and `compare`."""

from typing import Annotated, Literal

from pydantic import Field

from seqdesign.common.settings import RelativePath, Settings, within
from seqdesign.imaging.settings import Bases, Delay, Fov, Iterations, Levels, Matrix, Penalty
from seqdesign.recon.methods import Method

MAX_COILS = 64

Index = Annotated[int, Field(ge=0)]


class PreviewSettings(Settings):
    """What is imaged, under which physics, and how it is reconstructed."""

    image: RelativePath | None = Field(
        None, description="The object: NIfTI, DICOM, PNG, TIFF, JPEG, .npy or .mat."
    )
    image_slice: Index | None = Field(
        None, description="The slice of a volume for a 2D scan, from 0. Default: the middle one."
    )
    image_axis: Literal["x", "y", "z"] = Field(
        "z", description="The volume's axis along which image_slice counts."
    )

    noise: Annotated[float, within(0, 1, "", percent=0.01)] = Field(
        0.005,
        description="Noise per pixel, over the object's peak, of a 256² scan with 1 s of ADC time.",
    )
    seed: Index = Field(0, description="Seed of the noise.")
    coils: Annotated[int, within(1, MAX_COILS, "coils")] = Field(
        1, description="Number of simulated receive coils."
    )
    coil_maps: RelativePath | None = Field(
        None, description="Coil sensitivities from a file, in place of simulated ones."
    )
    b0_T: Annotated[float, within(0.001, 30, "T", mT=1e-3)] | None = Field(
        None, description='Field strength behind the "auto" values. Default: the file\'s, or 3.'
    )
    t2star_ms: Literal["auto", "off"] | Annotated[float, within(0.2, 1e5, "ms", seconds=1e3)] = (
        Field("auto", description='T2*: a number, "off", or "auto" for brain at this field.')
    )
    off_resonance_hz: Literal["auto", "off"] | Annotated[float, within(0, 2000, "Hz")] = Field(
        "auto", description='RMS of the built-in field map: a number, "off", or "auto" (0.12 ppm).'
    )
    field_map: RelativePath | None = Field(
        None, description="An off-resonance map in Hz, in place of the built-in one."
    )
    frequency_offset_hz: Annotated[float, within(-1e4, 1e4, "Hz")] = Field(
        0, description="A uniform offset, added to the field map."
    )
    correct_off_resonance: bool = Field(
        False, description="Also reconstruct with the true field map and T2*, and score that."
    )
    gradient_delay_us: Delay = Field(
        (0,), description="How late the gradients play: one value, or x, y(, z)."
    )

    method: Method = Field("sara", description="The reconstruction.")
    bases: Bases | None = Field(
        None, description="Wavelet bases. Default: db1 to db8 for sara and bpsa, otherwise db8."
    )
    levels: Levels = Field(4, description="Depth of the wavelet transforms.")
    penalty: Penalty = Field(
        0.01, description="λ of the method penalised, for a unitary transform and a peak of 1."
    )
    iterations: Iterations | None = Field(
        None, description="Most iterations per image. Default: 104 in 2D, 80 in 3D."
    )

    fov_mm: Fov | None = Field(
        None, description="Field of view: one value, or x, y(, z). Default: the file's."
    )
    matrix: Matrix | None = Field(
        None, description="Matrix: one value, or x, y(, z). Default: the file's, or from k-space."
    )
    slice: Index = Field(0, description="Which of the file's slices, from 0.")
    echo: Index = Field(0, description="Which of the file's echoes, from 0.")
    repetition: Index = Field(0, description="Which of the file's repetitions, from 0.")
