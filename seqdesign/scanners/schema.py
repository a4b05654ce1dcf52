"""The keys of a scanner profile, and the limits in SI units that follow from them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from seqdesign.common.errors import InputError
from seqdesign.common.settings import RelativePath, Settings, fold, suggest, within
from seqdesign.scanners.asc import GradientFile, read_asc
from seqdesign.scanners.limits import PROTON_GAMMA, Limits
from seqdesign.scanners.pns import ESTIMATE_COIL, GE_COILS, ChronaxieModel, PnsModel
from seqdesign.scanners.resonance import HIGHEST_FREQUENCY, Band
from seqdesign.scanners.vendors import VENDORS, Vendor

MAX_BANDS = 100


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    low, high = pair
    if low >= high:
        raise ValueError(
            f"[{low:g}, {high:g}] should be [low, high]. If it is a centre and a width, "
            f"write [{low - high / 2:g}, {low + high / 2:g}]."
        )
    return pair


def _list_of_pairs(value: Any) -> Any:
    """One range may be written without the outer brackets."""
    is_bare = isinstance(value, list | tuple) and value and not isinstance(value[0], list | tuple)
    return [value] if is_bare else value


def _version(value: Any) -> Any:
    spellings = {"1.4": "1.4.1", "1.5.0": "1.5"}
    return spellings.get(str(value), str(value))


Raster = Annotated[float, within(1, 100, "µs", seconds=1e6, ms=1e3)]
AdcTime = Annotated[float, within(0.001, 50, "µs", seconds=1e6, ns=1e-3)]
Pause = Annotated[float, within(0, 10_000, "µs")]
Frequency = Annotated[float, within(20, HIGHEST_FREQUENCY, "Hz", kHz=1e3)]
Spacing = Annotated[float, within(50, 20_000, "µs", ms=1e3, seconds=1e6)]
Bands = Annotated[
    tuple[Annotated[tuple[Frequency, Frequency], AfterValidator(_ordered)], ...],
    BeforeValidator(_list_of_pairs),
]
Spacings = Annotated[
    tuple[Annotated[tuple[Spacing, Spacing], AfterValidator(_ordered)], ...],
    BeforeValidator(_list_of_pairs),
]
Weight = Annotated[float, within(0.5, 2, "")]


class EchoSpacings(Settings):
    """Forbidden ranges of echo spacing per axis, in µs."""

    x: Spacings = Field(
        (), description="The forbidden echo spacings on the x axis, each as [low, high] in µs."
    )
    y: Spacings = Field(
        (), description="The forbidden echo spacings on the y axis, each as [low, high] in µs."
    )
    z: Spacings = Field(
        (), description="The forbidden echo spacings on the z axis, each as [low, high] in µs."
    )


class Profile(Settings):
    """The description of a scanner. Make one with `load_profile`.

    It has an attribute for each key of a profile, such as `gmax_mT_per_m`. Keys that the file does
    not state have the defaults of its vendor.
    """

    name: str = Field(
        description="The name that reports show for the scanner. Default: the name of the "
        "profile's file."
    )
    description: str = Field("", description="One line that describes the scanner.")
    vendor: Literal["siemens", "ge", "generic"] = Field(
        description='The vendor whose interpreter rules apply: "siemens", "ge" or "generic".'
    )
    b0_T: Annotated[float, within(0.001, 25, "T", mT=1e-3)] = Field(
        3.0, description="The field strength, in T. Chemical shifts are computed from it."
    )
    gmax_mT_per_m: Annotated[float, within(1, 3000, "mT/m", T_per_m=1e3, Hz_per_m=1 / 42576)] = (
        Field(description="The largest gradient amplitude, in mT/m.")
    )
    smax_T_per_m_per_s: Annotated[
        float, within(1, 10_000, "T/m/s", T_per_m_per_ms=1e3, mT_per_m_per_s=1e-3)
    ] = Field(description="The largest slew rate, in T/m/s.")
    norm: Literal["riv", "rv"] = Field(
        description='How the gradient and slew limits apply. "riv" (rotation-invariant) limits '
        'the length of the gradient vector, which is safe at any slice orientation. "rv" '
        "(rotation-variant) limits each axis separately."
    )
    grad_raster_us: Raster = Field(description="The time step of gradient waveforms, in µs.")
    rf_raster_us: Annotated[float, within(0.1, 100, "µs", seconds=1e6)] = Field(
        description="The time step of RF pulses, in µs."
    )
    adc_raster_us: AdcTime = Field(description="The dwell time must be a multiple of this, in µs.")
    block_raster_us: Raster = Field(
        description="The duration of every block must be a multiple of this, in µs."
    )
    rf_dead_time_us: Pause = Field(
        description="The time that must be free before an RF pulse, in µs."
    )
    rf_ringdown_us: Pause = Field(
        description="The time that must be free after an RF pulse, in µs."
    )
    least_rf_ringdown_us: Pause | None = Field(
        None,
        description="The shortest ringdown that does not fail, in µs. If it is set, "
        "rf_ringdown_us counts as a convention, and a time between the two gets only a warning. "
        "Stating rf_ringdown_us yourself removes it.",
    )
    rf_lag_us: Pause | None = Field(
        None,
        description="On GE, the site's psd_rf_wait, in µs: how long RF and ADC are delayed "
        "against the gradients. Without it, validation assumes 100 µs and only warns of a breach.",
    )
    adc_dead_time_us: Pause = Field(
        description="The time that must be free before an ADC and, except on GE, after it, in µs."
    )
    min_dwell_us: AdcTime = Field(description="The shortest dwell time, in µs.")
    adc_samples_multiple: int = Field(
        ge=1, le=1024, description="The number of samples in an ADC must be a multiple of this."
    )
    adc_segment_samples: int | None = Field(
        None,
        ge=16,
        description="The most samples that the scanner records in one piece. A longer ADC must "
        "divide into equal segments of at most this many.",
    )
    segment_overhead_us: Pause = Field(
        description="The time that a GE scanner adds to each segment of the sequence, in µs."
    )
    b1_max_uT: Annotated[float, within(0.1, 5000, "µT", tesla=1e6)] | None = Field(
        None,
        description="The largest B1 amplitude, in µT. It depends on the transmit coil and the "
        "patient.",
    )
    pulseq_version: Annotated[Literal["1.4.1", "1.5", "1.5.1"], BeforeValidator(_version)] = Field(
        "1.4.1",
        description="The Pulseq format to write, and on Siemens the version of the interpreter to "
        'check against: "1.4.1", "1.5" or "1.5.1". The last stores rotated copies of a shot only '
        "once.",
    )
    pns_model: str = Field(
        description='The model of peripheral nerve stimulation: "safe" for Siemens\' model, '
        'whose parameters come from the asc file; the name of a GE gradient coil; or "none".'
    )
    pns_weights: tuple[Weight, Weight, Weight] = Field(
        (1.0, 1.0, 1.0),
        description="The weights of the x, y and z axes in the PNS model of a GE coil. IEC "
        "60601-2-33 allows [0.8, 1, 0.7].",
    )
    pns_limit: Annotated[float, within(0.05, 1, "thresholds", percent=0.01)] = Field(
        description="The highest nerve stimulation allowed, as a fraction of the stimulation "
        "threshold, up to 1."
    )
    asc: RelativePath | None = Field(
        None,
        description="The Siemens gradient file (.asc), which holds the scanner's SAFE parameters "
        "and resonance bands.",
    )
    girf: RelativePath | None = Field(
        None,
        description="A file with the measured gradient impulse response (GIRF). A design uses it "
        "for its preview, and for the predicted trajectory in kspace.npz.",
    )
    acoustic_response: RelativePath | None = Field(
        None,
        description="A file with the measured acoustic response, which the sound level and "
        "trajectory.quiet need.",
    )
    resonance_bands_hz: Bands = Field(
        (), description="The gradient coil's acoustic resonance bands, each as [low, high] in Hz."
    )
    forbidden_echo_spacings_us: EchoSpacings = Field(
        EchoSpacings(),
        description="Resonance bands stated as forbidden echo spacings: ranges [low, high] in µs, "
        "or a table of such ranges for x, y and z. A spacing t stands for the frequency 1/(2t).",
    )
    resonance_limit_mT_per_m: Annotated[float, within(0.05, 1000, "mT/m", T_per_m=1e3)] = Field(
        10.0,
        description="The largest gradient amplitude allowed within each resonance band, in mT/m. "
        "No vendor publishes such a limit.",
    )
    sources: tuple[str, ...] = Field((), description="Where the profile's figures come from.")

    @field_validator("pns_model")
    @classmethod
    def _known_model(cls, name: str) -> str:
        known = ("none", "safe", *GE_COILS)
        if fold(name) not in known:
            raise ValueError(f"unknown model {name!r:.40}. {suggest(name, known)}")
        return fold(name)

    @field_validator("rf_dead_time_us", "rf_ringdown_us", "adc_dead_time_us", "segment_overhead_us")
    @classmethod
    def _not_seconds(cls, value: float) -> float:
        if 0 < value < 1:
            wrong, factor = ("seconds", 1e6) if value < 0.005 else ("ms", 1e3)
            raise ValueError(f"{value:g} looks like {wrong}: in µs, write {value * factor:g}.")
        return value

    @field_validator("forbidden_echo_spacings_us", mode="before")
    @classmethod
    def _on_all_axes(cls, value: Any) -> Any:
        return value if isinstance(value, Mapping | EchoSpacings) else dict.fromkeys("xyz", value)

    @model_validator(mode="after")
    def _one_model(self) -> Self:
        if self.asc is not None and (not self.interpreter.takes_asc or self.pns_model in GE_COILS):
            raise ValueError(
                f"asc: a Siemens gradient file does not describe {self.name}. Remove it."
            )
        return self

    def gradient_file(self) -> GradientFile:
        """What `asc` holds; empty without one."""
        return GradientFile(None, None, ()) if self.asc is None else read_asc(self.asc)

    @property
    def interpreter(self) -> Vendor:
        """The rules of this vendor's Pulseq interpreter."""
        return VENDORS[self.vendor]

    @property
    def segment_gap(self) -> float:
        """What the scanner adds after each segment, in s."""
        return self.segment_overhead_us / 1e6 if self.interpreter.plays_segments else 0.0

    @property
    def lag(self) -> float:
        """For how long a segment must go on after its last ADC, in s."""
        return self.interpreter.lag(self.rf_lag_us)

    @property
    def pns_is_estimate(self) -> bool:
        """Whether `limits().pns` only stands in for this scanner's own model."""
        return self.pns_model == "safe" and self.gradient_file().nerve is None

    def limits(self, gamma: float = PROTON_GAMMA) -> Limits:
        """The scanner's `Limits` in SI units, with its PNS model and its resonance bands.

        Args:
            gamma: The gyromagnetic ratio of the nucleus, in Hz/T. The default is the proton's.
        """
        from_file = self.gradient_file()
        return Limits(
            gmax=self.gmax_mT_per_m / 1e3,
            smax=self.smax_T_per_m_per_s,
            raster=self.grad_raster_us / 1e6,
            norm=self.norm,
            gamma=gamma,
            pns=self._pns(from_file),
            pns_limit=self.pns_limit,
            bands=self._bands(from_file),
            band_limit=self.resonance_limit_mT_per_m / 1e3,
        )

    def _pns(self, from_file: GradientFile) -> PnsModel | None:
        if self.pns_model in GE_COILS:
            coil: ChronaxieModel = GE_COILS[self.pns_model]
            return replace(coil, weights=self.pns_weights)
        return from_file.nerve or (GE_COILS[ESTIMATE_COIL] if self.pns_model == "safe" else None)

    def _bands(self, from_file: GradientFile) -> tuple[Band, ...]:
        axes: dict[tuple[float, float], set[int]] = {}
        for pair in (*self.resonance_bands_hz, *((b.low, b.high) for b in from_file.bands)):
            axes[pair] = {0, 1, 2}
        for axis, letter in enumerate("xyz"):
            # One period of an echo train is two spacings.
            for short, long in getattr(self.forbidden_echo_spacings_us, letter):
                axes.setdefault((0.5e6 / long, 0.5e6 / short), set()).add(axis)
        if len(axes) > MAX_BANDS or sum(high - low for low, high in axes) > HIGHEST_FREQUENCY:
            raise InputError(
                f"{self.name}: the forbidden bands may number {MAX_BANDS} and span "
                f"{HIGHEST_FREQUENCY:,} Hz in all. Narrow them, or join those that overlap."
            )
        return tuple(Band(*pair, tuple(sorted(axes[pair]))) for pair in sorted(axes))
