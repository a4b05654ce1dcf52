"""The protocol's [preview] table, which is also the options of `preview` and `compare`."""

import re
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from seqdesign.common.settings import RelativePath, Settings, within
from seqdesign.imaging.recon.settings import (
    AnyMethod,
    Bases,
    Delay,
    Fov,
    Iterations,
    Levels,
    Matrix,
    Penalty,
    Shift,
)
from seqdesign.imaging.solvers.methods import Method

MAX_COILS = 64

Index = Annotated[int, Field(ge=0)]


class PreviewSettings(Settings):
    """What is imaged, under which physics, and how it is reconstructed."""

    image: RelativePath | None = Field(
        None,
        description="The object to scan: a NIfTI, DICOM, PNG, TIFF, JPEG, .npy or .mat file, or "
        "a folder of slices. By default it is the built-in head.",
    )
    image_slice: Index | None = Field(
        None,
        description="If the object is a volume and the scan is 2D, the slice of the volume to "
        "use, counted from 0. By default it is the middle one.",
    )
    image_axis: Literal["x", "y", "z"] = Field(
        "z",
        description="If the object is a volume and the scan is 2D, the axis along which the "
        "volume is cut into slices.",
    )
    from_recon: RelativePath | None = Field(
        None,
        description="A folder that recon wrote. The preview then takes its object, coils, noise "
        "and field map from that real scan.",
    )

    noise: Annotated[float, within(0, 1, "", percent=0.01)] = Field(
        0.005,
        description="The noise level: the noise per pixel, as a fraction of the image's peak, "
        "that a fully sampled 256² scan would have with 1 s of ADC time.",
    )
    seed: Index = Field(
        0, description="The seed of the random noise. The same seed gives the same noise."
    )
    coils: Annotated[int, within(1, MAX_COILS, "coils")] = Field(
        1,
        description="The number of simulated receive coils. If you leave it unset, a scan that "
        "skips lines gets up to 16, and a multiband scan gets 32.",
    )
    coil_maps: RelativePath | None = Field(
        None, description="A file of coil sensitivity maps, to use in place of the simulated coils."
    )
    b0_T: Annotated[float, within(0.001, 30, "T", mT=1e-3)] | None = Field(
        None,
        description="The field strength in T, which sets the relaxation times, the shift of fat "
        'and the "auto" values of T2* and off-resonance. By default it is the one that the .seq '
        "file states, or else 3 T.",
    )
    t2star_ms: Literal["auto", "off"] | Annotated[float, within(0.2, 1e5, "ms", seconds=1e3)] = (
        Field(
            "auto",
            description='T2* in ms, for all tissues. "auto" is typical of brain at this field '
            'strength (50 ms at 3 T), and "off" leaves only the T2 decay.',
        )
    )
    off_resonance_hz: Literal["auto", "off"] | Annotated[float, within(0, 2000, "Hz")] = Field(
        "auto",
        description='The RMS off-resonance of the built-in field map, in Hz. "auto" is 0.12 ppm '
        '(15 Hz at 3 T), and "off" is a perfect shim.',
    )
    field_map: RelativePath | None = Field(
        None,
        description="A file with your own off-resonance map in Hz, to use in place of the "
        "built-in field map.",
    )
    frequency_offset_hz: Annotated[float, within(-1e4, 1e4, "Hz")] = Field(
        0, description="A uniform off-resonance in Hz, which is added to the field map."
    )
    correct_off_resonance: bool = Field(
        False,
        description="Also reconstruct with the true field map and T2*, and score that image. It "
        "is the best that a correction can do.",
    )
    gradient_delay_us: Delay = Field(
        (0,),
        description="How late the gradients play, in µs. Give one value for all axes, or one "
        "each for x, y and optionally z.",
    )
    girf: RelativePath | None = Field(
        None,
        description="A file with the scanner's gradient response (GIRF). The preview then shows "
        "the image with and without a correction for it. In a design, the default is the scanner "
        "profile's.",
    )
    fat: bool = Field(
        False,
        description="Simulate the chemical shift of fat, which displaces or blurs it. If the "
        "object is your own image, it is given a rim of fat.",
    )
    fat_map: RelativePath | None = Field(
        None,
        description="A file with the fat fraction of each pixel, from 0 to 1. It replaces the "
        "head's fat or the assumed rim, and turns on the chemical shift.",
    )
    transient: bool = Field(
        True,
        description="Simulate how the signal changes from readout to readout, as in the approach "
        "to steady state or along an echo train. If false, only the spatial encoding is scored.",
    )
    t1_ms: Annotated[float, within(5, 1e12, "ms", seconds=1e3)] | None = Field(
        None,
        description="T1 in ms of a single tissue that replaces all tissues of the object. Give "
        "t2_ms with it.",
    )
    t2_ms: Annotated[float, within(0.5, 1e12, "ms", seconds=1e3)] | None = Field(
        None,
        description="T2 in ms of a single tissue that replaces all tissues of the object. Give "
        "t1_ms with it.",
    )
    t1_map: RelativePath | None = Field(
        None, description="A file with a T1 map of the object, in ms. Give t2_map with it."
    )
    t2_map: RelativePath | None = Field(
        None, description="A file with a T2 map of the object, in ms. Give t1_map with it."
    )
    proton_density: bool = Field(
        False,
        description="Treat the object as a map of proton density, to which the scan gives its "
        "contrast. It needs t1_map and t2_map, or t1_ms and t2_ms.",
    )
    diffusivity_mm2_per_s: Annotated[float, within(0, 0.1, "mm²/s")] | None = Field(
        None,
        description="One diffusivity in mm²/s for all tissues. By default the head's tissues "
        "have their own, and tissues that you define by T1 and T2 do not diffuse.",
    )
    b1_scale: Annotated[float, within(0.05, 3, "", percent=0.01)] = Field(
        1,
        description="A factor on the amplitude of every RF pulse. For example, 0.8 simulates a "
        "B1 that is 20 % too weak.",
    )
    concomitant: bool = Field(
        False,
        description="Simulate the concomitant (Maxwell) fields of the gradients. They grow with "
        "the distance from the isocentre, which position_mm sets.",
    )
    position_mm: Shift = Field(
        (0,),
        description="Where the centre of the field of view lies, as x, y and z in mm from the "
        "isocentre. Values that you leave out are 0. Only the concomitant fields depend on it.",
    )

    method: Literal["auto"] | AnyMethod = Field(
        "auto",
        description='The reconstruction method. "auto" is the one that recon would choose for '
        'this sampling, and "gridding" is the quickest.',
    )
    bases: Bases | None = Field(
        None,
        description="The wavelet bases of a sparse reconstruction. By default they are db1 to "
        "db8 for the methods sara and bpsa, and db8 for the others.",
    )
    levels: Levels = Field(
        4, description="The number of levels of the wavelet transforms in a sparse reconstruction."
    )
    penalty: Penalty = Field(
        0.01,
        description='The weight λ of the wavelet term in the method "penalised", for a unitary '
        "transform and an image with a peak of 1. Other methods ignore it.",
    )
    iterations: Iterations | None = Field(
        None,
        description="The largest number of iterations for each image. By default the solver runs "
        "until it converges, up to a built-in limit.",
    )

    fov_mm: Fov | None = Field(
        None,
        description="The field of view of the preview in mm. Give one value for all axes, or one "
        "each for x, y and optionally z. By default it is the one that the .seq file states.",
    )
    matrix: Matrix | None = Field(
        None,
        description="The matrix of the preview. Give one value for all axes, or one each for x, "
        "y and optionally z. By default it is the one that the .seq file states, or else follows "
        "from the extent of k-space.",
    )
    slice: Index = Field(0, description="Which slice of the scan to preview, counted from 0.")
    echo: Index = Field(0, description="Which echo of the scan to preview, counted from 0.")
    repetition: Index = Field(
        0, description="Which repetition of the scan to preview, counted from 0."
    )

    @model_validator(mode="after")
    def _one_set_of_times(self) -> Self:
        for first, second in (("t1_map", "t2_map"), ("t1_ms", "t2_ms")):
            if (getattr(self, first) is None) != (getattr(self, second) is None):
                raise ValueError(f"{first} and {second} go together. Give both, or neither.")
        if self.t1_ms is not None and self.t1_map is not None:
            raise ValueError("t1_ms and t1_map both give the tissues. Remove one pair.")
        if self.t1_ms is not None and self.t2_ms is not None and self.t2_ms > self.t1_ms:
            raise ValueError(
                f"t2_ms ({self.t2_ms:g}) is longer than t1_ms ({self.t1_ms:g}), as in no tissue. "
                "Check that both are in ms, and not swapped."
            )
        if self.proton_density and self.t1_map is None and self.t1_ms is None:
            raise ValueError(
                "proton_density needs the tissues' times. Give t1_map and t2_map, or t1_ms and "
                "t2_ms."
            )
        return self

    @property
    def prior(self) -> Method:
        """The method for a scan that is undersampled, as all are that a search designs."""
        if self.method == "auto" or self.method == "grappa" or self.method == "homodyne":
            return "sara"
        return self.method

    @property
    def shifts_fat(self) -> bool:
        return self.fat or self.fat_map is not None


def as_protocol_keys(message: str) -> str:
    """`message` for the user of a protocol: with preview.fov_mm in place of the flag, and so on."""
    for key in PreviewSettings.model_fields:
        flag = key.lower().replace("_", "-")
        message = re.sub(rf"(?<= )--{flag}(?![\w-])", f"preview.{key}", message)
    return message
