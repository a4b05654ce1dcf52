"""The kinds of sequence, preparations and orders, and the protocol's keys that choose them."""

from functools import cache
from typing import Any, Literal, Self

from pydantic import Field, create_model, model_validator

from seqdesign.building.sequence.contrast import Contrast
from seqdesign.building.sequence.kinds.balanced import Balanced
from seqdesign.building.sequence.kinds.diffusion import DiffusionSpinEcho
from seqdesign.building.sequence.kinds.gradient_echo import GradientEcho
from seqdesign.building.sequence.kinds.kind import SequenceKind
from seqdesign.building.sequence.kinds.spin_echo import SpinEcho
from seqdesign.building.sequence.kinds.turbo_spin_echo import TurboSpinEcho
from seqdesign.building.sequence.orders.centric import centric
from seqdesign.building.sequence.orders.linear import linear
from seqdesign.building.sequence.orders.order import Order
from seqdesign.building.sequence.preparations.fat_saturation import FatSaturation
from seqdesign.building.sequence.preparations.inversion import Inversion
from seqdesign.building.sequence.preparations.preparation import Preparation
from seqdesign.common.settings import Settings

KINDS: dict[str, type[SequenceKind]] = {
    "gre": GradientEcho,
    "se": SpinEcho,
    "bssfp": Balanced,
    "tse": TurboSpinEcho,
}

# In playing order.
PREPARATIONS: list[type[Preparation]] = [
    Inversion,
    FatSaturation,
]

ORDERS: dict[str, Order] = {
    "linear": linear,
    "centric": centric,
}


def kind_of(contrast: Contrast) -> type[SequenceKind]:
    return DiffusionSpinEcho if contrast.b_values else KINDS[contrast.kind]


def preparations_of(contrast: Contrast) -> list[Preparation]:
    """Each preparation, with its own keys of `contrast`."""
    keys = dict(contrast)
    return [
        each.model_construct(**{key: keys[key] for key in each.model_fields if key in keys})
        for each in PREPARATIONS
    ]


@cache
def contrast_table() -> type[Contrast]:
    """The whole [contrast] table: the common keys, the choice of kind, and the preparations'."""
    choices = ", ".join(f'"{name}" is a {kind.description}' for name, kind in KINDS.items())
    description = f"The kind of sequence: {choices}."
    fields: dict[str, Any] = {"kind": (Literal[*KINDS], Field("gre", description=description))}
    for each in PREPARATIONS:
        fields |= {key: (field.annotation, field) for key, field in each.model_fields.items()}
    return create_model("Contrast", __base__=_CheckedContrast, **fields)


@cache
def order_table() -> type[Settings]:
    """The key of [trajectory] that chooses the order."""
    description = (
        'The order in which the shots and partitions of an image are played. "linear" takes them '
        'in turn, and "centric" outwards from k = 0. Default: "centric" in trains after an '
        'inversion, otherwise "linear".'
    )
    order: Any = (Literal[*ORDERS] | None, Field(None, description=description))
    return create_model("Ordering", __base__=Settings, order=order)


class _CheckedContrast(Contrast):
    @model_validator(mode="after")
    def _preparations_agree(self) -> Self:
        for preparation in preparations_of(self):
            preparation.check(self)
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        # pickle cannot find a class that is made at run time by its name.
        return _restored, (self.model_dump(exclude_unset=True),)


def _restored(keys: dict[str, Any]) -> Contrast:
    return contrast_table()(**keys)
