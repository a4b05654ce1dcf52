import numpy as np
import pypulseqpp
import pytest

import seqdesign as sd
from seqdesign.building.readouts import shots
from seqdesign.building.waveforms.demand import rotated
from seqdesign.formats.pulseq.events import REGULAR
from tests.archives import load_npz
from tests.own_script.test_readout import script
from tests.protocols import small
from tests.readback import readback_of

pytestmark = pytest.mark.usefixtures("without_plots")

SPIRAL = {"kind": "spiral", "shots": 24, "readout_ms": 2}


def both_ways(folder, scanner, **tables):
    return [
        sd.design(small(scanner, limits={"pulseq_version": v}, **tables), folder / v, preview=False)
        for v in ("1.5", "1.5.1")
    ]


@pytest.mark.parametrize("scanner", ["siemens_prisma", "ge_mr750"])
@pytest.mark.parametrize(
    "tables",
    [
        {"trajectory": SPIRAL, "image": {"slices": 2}},
        {
            "trajectory": SPIRAL | {"shots": 5},
            "image": {"matrix": [32, 32, 4]},
            "contrast": {"te_ms": 2, "tr_ms": 8},
        },
        {"trajectory": {"kind": "radial", "shots": 20}, "contrast": {"tr_ms": "min"}},
        {
            "trajectory": {"kind": "radial_3d", "shots": 20},
            "image": {"matrix": [16] * 3},
            "contrast": {"te_ms": 5, "tr_ms": 8},
        },
    ],
    ids=["arms", "stack", "spokes", "spokes_3d"],
)
def test_turned_shots_are_stored_once_and_another_reader_finds_the_same_k(
    scanner, tables, tmp_path
):
    plain, turned = both_ways(tmp_path, scanner, **tables)
    assert "ROTATIONS" not in plain.path.read_text()
    events = [
        np.sum(each.validation.sequence.gradients.kind == REGULAR) for each in (plain, turned)
    ]
    assert events[1] <= min(3, events[0] / 3)
    wanted = readback_of(plain).kspace[0]
    theirs = readback_of(turned).read(pypulseqpp).calculate_kspace()[0].T
    same_reader = readback_of(plain).read(pypulseqpp).calculate_kspace()[0].T
    assert np.abs(theirs - same_reader).max() < 0.01 / 0.2
    ours = load_npz(turned.path.with_name("kspace.npz"))["k"].reshape(-1, 3)
    assert np.abs(ours - wanted).max() < 0.01 / 0.2
    for check in ("gradient", "slew", "pns"):
        assert turned.validation[check].value == pytest.approx(plain.validation[check].value, 1e-3)
    if scanner == "ge_mr750":
        assert turned.validation["vendor"].status == "pass"
        assert turned.validation["vendor"].value <= 3


def test_shots_that_are_no_copies_leave_the_file_as_it_is(tmp_path):
    plain, same = both_ways(tmp_path, "siemens_prisma", trajectory={"kind": "tsp", "readout_ms": 2})
    assert plain.path.read_bytes() == same.path.read_bytes()


def test_a_users_own_sequence_gets_them_too(tmp_path):
    readout = sd.readout("siemens_prisma", 220, 32, shots=7, readout_ms=2, tr_ms=50)
    limits = {"pulseq_version": "1.5.1"}
    written = sd.write(
        script(readout, pause=0.05),
        tmp_path / "a.seq",
        "siemens_prisma",
        limits=limits,
        report=False,
    )
    assert len(written.validation.sequence.extensions.rotations) == 7


def test_copies_are_projected_once_with_the_same_result(monkeypatch):
    times = np.linspace(0, 1, 200)[:, None]
    k = rotated(200 * times * np.c_[np.cos(30 * times), np.sin(30 * times)], np.arange(5.0))
    limits, shapes = sd.Limits(0.04, 150), []
    apart = [shots.playable(shot[None], limits, pinned=(0,), tolerance=1e-7).k[0] for shot in k]
    monkeypatch.setattr(
        shots, "project", lambda k, *a, **kw: shapes.append(k.shape) or sd.project(k, *a, **kw)
    )
    np.testing.assert_allclose(
        shots.playable(k, limits, pinned=(0,), tolerance=1e-7).k, apart, atol=1e-3
    )
    assert [len(shape) for shape in shapes] == [2]
