import re
from pathlib import Path
from typing import get_args

import pytest

from seqdesign.cli.preview import OPTIONS
from seqdesign.common.errors import InputError
from seqdesign.common.settings import parse
from seqdesign.imaging.recon.settings import Basis
from seqdesign.imaging.simulation.settings import PreviewSettings
from seqdesign.imaging.solvers.methods import Method
from seqdesign.imaging.solvers.priors import BASES

MANUAL = (Path(__file__).parents[2] / "docs" / "preview.md").read_text(encoding="utf-8")


def test_the_manual_lists_every_key_with_its_default_and_description():
    table = MANUAL.split("## Keys")[1].split("\n## ")[0]
    rows = re.findall(r"^\| `(\w+)` \| (.*?) ?\| (.*) \|$", table, re.MULTILINE)

    def shown(default):
        default = default[0] if isinstance(default, tuple) else default
        text = f'"{default}"' if isinstance(default, str) else str(default).lower()
        return "" if default is None else f"`{text}`"

    fields = PreviewSettings.model_fields.items()
    assert rows == [(key, shown(field.default), field.description) for key, field in fields]


def test_every_key_is_a_flag_and_every_method_is_described():
    flags = {key: text for options in OPTIONS.values() for key, _, text in options}
    assert list(flags) == list(PreviewSettings.model_fields)
    for method in get_args(Method):
        assert method in flags["method"]
        assert f"`{method}`" in MANUAL
    assert get_args(Basis) == BASES


def test_values_are_read_as_people_type_them():
    typed = {"Method": "Reweighted-TV", "bases": "DB1, Dirac", "T2star_ms": "Off", "b0_t": "1.5"}
    typed |= {"gradient_delay_us": 2, "matrix": [64.0, "32"], "off_resonance_hz": "30"}
    assert parse(PreviewSettings, typed, "a") == PreviewSettings(
        method="reweighted_tv",
        bases=("db1", "dirac"),
        t2star_ms="off",
        b0_T=1.5,
        gradient_delay_us=(2,),
        matrix=(64, 32),
        off_resonance_hz=30,
    )


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"t2star_ms": 0.05}, "seconds: in ms, write 50"),
        ({"fov_mm": 0.2}, "metres"),
        ({"coil": 8}, "Did you mean 'coils'"),
        ({"coils": 0}, "coils"),
        ({"gradient_delay_us": [1, 2, 3, 4]}, "gradient_delay_us"),
    ],
)
def test_mistakes_are_named(table, message):
    with pytest.raises(InputError, match=message):
        parse(PreviewSettings, table, "a")
