"""A protocol: its tables, and how one is read from a file or a dict."""

import re
import tomllib
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar, cast

from pydantic import AfterValidator, BeforeValidator, Field, create_model

from seqdesign.building.readouts.spec import ReadoutSpec, Shaping
from seqdesign.building.sequence.contrast import Contrast
from seqdesign.building.sequence.parts import MAX_PARTS
from seqdesign.building.sequence.prescription import Exam, Image, Prescription
from seqdesign.building.sequence.registry import contrast_table, order_table
from seqdesign.building.trajectories.family import Family
from seqdesign.building.trajectories.registry import FAMILIES
from seqdesign.common.errors import InputError
from seqdesign.common.settings import Settings, fold, parse, read_toml, suggest, within
from seqdesign.imaging.simulation.settings import PreviewSettings
from seqdesign.scanners.profile import Profile, load_profile
from seqdesign.search.best import Best

KINDS: dict[str, type[Family]] = {**FAMILIES, "best": Best}
# Only the vector's length is safe at every slice angle, so per-axis limits must be asked for.
DEFAULT_NORM = "riv"

_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)  # Windows keeps these


def _file_name(name: str) -> str:
    if not 0 < len(name.encode(errors="replace")) <= 100:
        raise ValueError("should have 1 to 100 characters.")
    is_control = any(unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") for letter in name)
    if is_control or re.search(r'[/\\:*?"<>|]|^\.|\.$', name) or _DEVICES.fullmatch(name):
        raise ValueError(f"{name!r} cannot name a file. Use letters, digits, spaces, _ and -.")
    return name


def _text(value: Any) -> Any:
    if isinstance(value, Profile):
        return value.name
    return str(value) if isinstance(value, int | Path) else value


class Output(Settings):
    """What is written besides the usual files."""

    parts: Annotated[int, within(1, MAX_PARTS, "parts")] = Field(
        1, description="Share the shots among this many files, NAME_part1.seq and so on."
    )
    bart: bool = Field(
        False, description="Also write the trajectory for BART, as trajectory.cfl and .hdr."
    )
    ismrmrd: bool = Field(
        False, description="Also write the trajectory for ISMRMRD, as trajectory.h5."
    )
    kspace: Literal["full", "compact"] | None = Field(
        None,
        description='The form of kspace.npz. "full" stores the k of every readout. "compact" '
        'stores each distinct readout once, with an index. Default: "full" for up to 100 million '
        "samples.",
    )


class Tables(Settings):
    """The top level of a protocol."""

    name: Annotated[str, BeforeValidator(_text), AfterValidator(_file_name)] | None = Field(
        None,
        description="The name of the output folder and of the .seq file. Default: the name "
        "of the protocol's file.",
    )
    scanner: Annotated[str, BeforeValidator(_text)] = Field(
        description="The scanner to design for: the name of a bundled profile, or a TOML "
        "file of your own."
    )
    image: Image
    contrast: Contrast = Contrast()
    trajectory: Any
    exam: Exam = Exam()
    limits: dict[str, Any] = Field(default_factory=dict)
    preview: PreviewSettings = PreviewSettings()
    output: Output = Output()


@dataclass(frozen=True)
class Protocol:
    """A protocol whose keys have all been checked. Make one with `Protocol.load`.

    Attributes:
        name: What the output folder and the `.seq` file are called.
        profile: The scanner that the file is validated against, with the protocol's `[limits]`
            applied.
    """

    name: str
    profile: Profile
    image: Image
    contrast: Contrast
    trajectory: Family
    shaping: Shaping
    exam: Exam
    preview: PreviewSettings
    output: Output
    source: str
    order: str | None = None

    @classmethod
    def load(
        cls,
        source: str | Path | Mapping[str, Any],
        changes: Mapping[str, Any] | None = None,
        *,
        label: str = "protocol",
    ) -> Self:
        """Read and check a protocol.

        Args:
            source: A TOML file, or a dict with the same tables and keys.
            changes: Keys to set first, such as `{"trajectory.shots": 8}`.
            label: What error messages call `source` if it is a dict.

        Raises:
            InputError: The protocol cannot be used. The message lists every mistake in it.
        """
        if isinstance(source, Mapping):
            data, folder, stem = dict(source), None, None
        elif isinstance(source, str | Path):
            path = Path(source)
            data, label, folder, stem = read_toml(path), str(path), path.parent, path.stem
        else:
            raise InputError(f"A protocol is a path or a dict, not {type(source).__name__}.")
        for key, value in (changes or {}).items():
            data = _changed(data, key.split("."), value, label)
        return cls(**_checked(data, label, folder, stem))

    @property
    def prescription(self) -> Prescription:
        return Prescription(self.profile, self.image, self.contrast, self.exam, self.order)

    @property
    def readout_spec(self) -> ReadoutSpec:
        return ReadoutSpec(
            profile=self.profile,
            gamma=self.prescription.gamma,
            grid=self.image.encoded_grid,
            family=self.trajectory,
            shaping=self.shaping,
            navigator=self.exam.navigators,
            repetitions=self.exam.repetitions,
            bands=self.image.multiband,
            band_spacing=self.image.band_spacing,
            is_for_console=self.exam.console_recon,
        )

    def to_json(self) -> dict[str, Any]:
        """Every key, defaults included; of a path, only the file's name."""
        tables = ("image", "contrast", "trajectory", "exam", "preview", "output")
        dumped = {name: getattr(self, name).model_dump(mode="json") for name in tables}
        # A report gets passed around, and folders are often named after people.
        for name, table in dumped.items():
            table |= {key: path.name for key, path in getattr(self, name) if isinstance(path, Path)}
        dumped["trajectory"] |= self.shaping.model_dump(mode="json") | {"order": self.order}
        return {"name": self.name, "scanner": self.profile.name, **dumped}


def protocol_at(path: Path, data: Mapping[str, Any], label: str) -> Protocol:
    """What `Protocol.load` would give if the file at `path` held `data`. Errors name `label`."""
    return Protocol(**_checked(data, label, path.parent, path.stem))


def _checked(
    data: Mapping[str, Any], label: str, folder: Path | None, stem: str | None
) -> dict[str, Any]:
    """The attributes of a `Protocol`, from a file called `stem` in `folder`, if from any."""
    problems: list[str] = []
    kind = lookup(lookup(data, "trajectory"), "kind")
    family = KINDS.get(fold(kind))
    if family is None and lookup(data, "trajectory") is not None:
        advice = f"unknown kind {kind!r:.40}." if kind is not None else "is missing."
        problems.append(f"{label}: trajectory.kind: {advice} {suggest(kind, KINDS)}")
    try:
        tables = parse(tables_of(family), data, label, folder)
    except InputError as error:
        problems.append(str(error))
    try:
        profile = _profile(data, label, folder)
    except InputError as error:
        problems.append(str(error))
    if problems or family is None or profile is None:
        raise InputError("\n".join(problems or [f"{label}: trajectory: should be a table."]))
    preview = tables.preview
    if preview.girf is None and profile.girf is not None:
        preview = preview.model_copy(update={"girf": profile.girf})
    return {
        "name": tables.name or re.sub(r"[^\w -]", "_", stem or fold(kind))[:40],
        "profile": profile,
        "image": tables.image,
        "contrast": tables.contrast,
        "trajectory": _part(family, tables.trajectory),
        "shaping": _part(Shaping, tables.trajectory),
        "exam": tables.exam,
        "preview": preview,
        "output": tables.output,
        "source": label,
        "order": tables.trajectory.order,
    }


def parse_change(text: str) -> tuple[str, Any]:
    """The key and value of "table.key=value". A value that is not TOML is taken as text."""
    key, equals, value = text.partition("=")
    if not (equals and key.strip()):
        raise InputError(f"--set {text}: write table.key=value, such as trajectory.shots=8.")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), value


@cache
def tables_of(family: type[Family] | None) -> type[Tables]:
    """The schema whose [trajectory] has the keys of `family` and those of every kind."""
    trajectory: Any = Any
    if family is not None:
        trajectory = create_model("Trajectory", __base__=(family, Shaping, order_table()))
    contrast = contrast_table()
    return create_model(
        "Tables", __base__=Tables, trajectory=(trajectory, ...), contrast=(contrast, contrast())
    )


Part = TypeVar("Part", bound=Settings)


def _part(model: type[Part], table: Settings) -> Part:
    values = {key: getattr(table, key) for key in model.model_fields}
    return cast(Part, model.model_construct(table.model_fields_set & set(values), **values))


def _profile(data: Mapping[str, Any], label: str, folder: Path | None) -> Profile | None:
    scanner, limits = lookup(data, "scanner"), lookup(data, "limits")
    if not isinstance(scanner, str | Path | Profile):
        return None
    try:
        profile = load_profile(scanner, folder=folder)
    except InputError as error:
        raise InputError(f"{label}: scanner: {error}") from None
    overrides = dict(limits) if isinstance(limits, Mapping) else {}
    if lookup(overrides, "norm") is None:
        overrides["norm"] = DEFAULT_NORM
    return load_profile(profile, folder=folder, overrides=overrides, source=f"{label}: limits")


def lookup(table: Any, key: str) -> Any:
    """The value of `key` in any spelling. None if it is absent, or if `table` is no table."""
    items = table.items() if isinstance(table, Mapping) else ()
    return next((value for name, value in items if fold(name) == fold(key)), None)


def _changed(table: Any, keys: Sequence[str], value: Any, label: str) -> dict[str, Any]:
    """A copy of `table` with `value` under the path `keys`."""
    if not isinstance(table, Mapping | None):
        raise InputError(f"{label}: {keys[0]}: cannot be set, as {table!r:.40} is not a table.")
    if len(keys) > 1:
        value = _changed(lookup(table, keys[0]), keys[1:], value, label)
    others = {key: item for key, item in (table or {}).items() if fold(key) != fold(keys[0])}
    return {**others, keys[0]: value}
