"""The page's fields, made from the protocol's schema. A new key needs no work here."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from types import NoneType
from typing import Any

from pydantic.fields import FieldInfo

from seqdesign.common.settings import Settings, fold, leaves_of
from seqdesign.jobs.protocol import DEFAULT_NORM, KINDS, lookup, tables_of
from seqdesign.scanners.overrides import changeable_keys
from seqdesign.scanners.profile import Profile, bundled_profiles, load_profile
from seqdesign.workbench.editing import shown_value

USUAL = (
    "scanner",
    "trajectory.kind",
    "contrast.kind",
    "image.fov_mm",
    "image.matrix",
    "image.slice_thickness_mm",
    "image.slices",
    "contrast.te_ms",
    "contrast.tr_ms",
    "contrast.flip_deg",
    "trajectory.shots",
    "trajectory.readout_ms",
    "trajectory.acceleration",
    "contrast.fat_saturation",
    "exam.repetitions",
)
"""What a console has on its first card. These come first, in this order."""

# A key ends in its unit. The longer of two endings that fit comes first.
_UNITS = {
    "mT_per_m": "mT/m",
    "T_per_m_per_s": "T/m/s",
    "mm2_per_s": "mm²/s",
    "per_m": "1/m",
    "mm": "mm",
    "ms": "ms",
    "us": "µs",
    "hz": "Hz",
    "deg": "°",
    "uT": "µT",
    "T": "T",
}
_ABBREVIATIONS = re.compile(r"\b(te|tr|ti|fov|rf|adc|pns|asc|girf|caipi|bart|ismrmrd|[bt]\d)\b")
_LABELS = {
    "trajectory.kind": "Trajectory",
    "contrast.kind": "Sequence",
    "contrast.flip_deg": "Flip angle",
    "contrast.b_values": "b-values",
    "preview.t2star_ms": "T2*",
}
_NO_DEFAULT = "required"


@dataclass(frozen=True)
class FormField:
    """One key. `value` and `default` are as they would be typed, and empty if there is none.

    Attributes:
        section: "usual", or the name of its table.
        choices: Words that it takes.
        is_choice: Whether it takes nothing else.
        is_text: Whether what is typed stays text, even if it looks like a number.
    """

    key: str
    section: str
    label: str
    unit: str
    help: str
    value: str
    default: str
    choices: list[str]
    is_choice: bool
    is_text: bool


def fields_of(data: Mapping[str, Any]) -> list[FormField]:
    """For a protocol with these tables, which may be wrong."""
    choices = {"scanner": bundled_profiles(), "trajectory.kind": list(KINDS)}
    fields = []
    for key, info, default in _keys(data):
        table, _, name = key.rpartition(".")
        leaves = [leaf for leaf in leaves_of(info.annotation) if leaf is not NoneType]
        words = [shown_value(leaf) for leaf in leaves if isinstance(leaf, str | int)]
        is_closed = all(isinstance(leaf, str | int) or leaf is bool for leaf in leaves)
        if bool in leaves:
            words += ["true", "false"]
        label, unit = _label_and_unit(name)
        fields.append(
            FormField(
                key=key,
                section=table if table and key not in USUAL else "usual",
                label=_LABELS.get(key, label),
                unit=unit,
                help=info.description or "",
                value=shown_value(lookup(lookup(data, table) if table else data, name)),
                default=default,
                choices=choices.get(key, words),
                is_choice=is_closed or key == "trajectory.kind",
                is_text=leaves == [str],
            )
        )
    return sorted(fields, key=lambda f: USUAL.index(f.key) if f.key in USUAL else len(USUAL))


def _keys(data: Mapping[str, Any]) -> Iterator[tuple[str, FieldInfo, str]]:
    """Each key, its schema and its default."""
    family = KINDS.get(fold(lookup(lookup(data, "trajectory"), "kind")), KINDS["spiral"])
    for name, info in tables_of(family).model_fields.items():
        model = info.annotation
        if name == "limits":
            yield from _limits(lookup(data, "scanner"))
        elif isinstance(model, type) and issubclass(model, Settings):
            for key, inner in model.model_fields.items():
                yield f"{name}.{key}", inner, _default(inner, f"{name}.{key}")
        else:
            yield name, info, _default(info, name)


def _default(info: FieldInfo, key: str) -> str:
    if info.is_required() or key == "trajectory.kind":
        return _NO_DEFAULT
    return shown_value(info.get_default(call_default_factory=True))


def _limits(scanner: Any) -> Iterator[tuple[str, FieldInfo, str]]:
    """Their defaults are the scanner's own figures, which are shown for a bundled one."""
    figures: dict[str, Any] = {}
    if fold(scanner) in bundled_profiles():
        figures = load_profile(fold(scanner)).model_dump(mode="json")
    figures["norm"] = DEFAULT_NORM  # A design's default, whatever the profile says.
    for key in changeable_keys():
        yield f"limits.{key}", Profile.model_fields[key], shown_value(figures.get(key))


def _label_and_unit(name: str) -> tuple[str, str]:
    ending = next((each for each in _UNITS if name.endswith(f"_{each}")), None)
    words = name.removesuffix(f"_{ending}").replace("_", " ")
    label = _ABBREVIATIONS.sub(lambda found: found[0].upper(), words)
    return label[0].upper() + label[1:], "" if ending is None else _UNITS[ending]
