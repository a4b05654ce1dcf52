"""Small protocols for tests."""

import pytest

import seqdesign as sd

CARTESIAN = {"kind": "cartesian", "shots": None}
EPI = {"kind": "epi", "shots": 1}


def small(scanner="siemens_prisma", **tables):
    """Four short spiral shots at 32², with `tables` merged in."""
    protocol = {
        "name": "small",
        "scanner": scanner,
        "image": {"fov_mm": 200, "matrix": 32},
        "contrast": {"tr_ms": "min", "dummy_shots": 1},
        "trajectory": {"kind": "spiral", "shots": 4},
    }
    for key, value in tables.items():
        protocol[key] = {**protocol.get(key, {}), **value} if isinstance(value, dict) else value
    return protocol


def assert_refused(protocol, folder, message):
    """The design is refused with this message, and writes nothing."""
    with pytest.raises((sd.InputError, sd.InfeasibleError), match=message):
        sd.design(protocol, folder / "out", preview=False)
    assert not (folder / "out").exists()
