"""A kind of scan, a preparation or an order needs only its file and a line of the registry."""

import pickle

import numpy as np
import pytest

import seqdesign as sd
from seqdesign.building.sequence import registry
from seqdesign.jobs import protocol
from tests.manual import ROOT, blocks
from tests.protocols import small
from tests.readback import assert_reads_back, readback_of
from tests.spins.bloch import Spins
from tests.spins.scans import VENDORS, PlayedScan

pytestmark = pytest.mark.usefixtures("without_plots")


def forget_the_schema():
    registry.contrast_table.cache_clear()
    registry.order_table.cache_clear()
    protocol.tables_of.cache_clear()


@pytest.fixture
def examples_of_the_manual(monkeypatch):
    """Run each example as a file of its own, and add its line to the registry."""
    names = {}
    for code in blocks(ROOT / "docs" / "architecture.md", "python"):
        own = {}
        exec(code, own)
        names |= own
    monkeypatch.setitem(registry.KINDS, "fisp", names["Fisp"])
    monkeypatch.setattr(registry, "PREPARATIONS", [*registry.PREPARATIONS, names["Saturation"]])
    monkeypatch.setitem(registry.ORDERS, "reverse", names["reverse"])
    forget_the_schema()
    yield
    forget_the_schema()


@pytest.mark.usefixtures("examples_of_the_manual")
@pytest.mark.parametrize("scanner", VENDORS)
def test_the_manuals_kind_gives_the_signal_of_a_fisp(tmp_path, scanner):
    contrast = {"kind": "FISP", "flip_deg": 30, "tr_ms": 10, "te_ms": 2.5, "dummy_shots": 60}
    scan = PlayedScan(tmp_path, small(scanner, contrast=contrast))
    assert_reads_back(scan.design)
    t1, t2, flip = 0.15, 0.1, np.radians(30)
    z = scan.across(0.7, 301)
    window = np.exp(-0.5 * (z / (0.09 * scan.image.thickness)) ** 2)
    signal = abs(scan.play(Spins(z=z, t1=t1, t2=t2)).echoes[-1] @ window / window.sum())
    # The closed form of the unbalanced steady state, just after the pulse.
    e1, e2 = np.exp(-0.01 / t1), np.exp(-0.01 / t2)
    p = 1 - e1 * np.cos(flip) - e2**2 * (e1 - np.cos(flip))
    q = e2 * (1 - e1) * (1 + np.cos(flip))
    expected = np.tan(flip / 2) * (1 - (e1 - np.cos(flip)) * (1 - e2**2) / np.sqrt(p**2 - q**2))
    assert signal == pytest.approx(expected * np.exp(-2.5e-3 / t2), rel=0.03)


@pytest.mark.usefixtures("examples_of_the_manual")
@pytest.mark.parametrize("scanner", VENDORS)
def test_the_manuals_preparation_gives_a_saturation_recovery(tmp_path, scanner):
    contrast = {"recovery_ms": 100, "flip_deg": 10, "tr_ms": 400}
    scan = PlayedScan(tmp_path, small(scanner, contrast=contrast))
    assert scan.design.report["protocol"]["contrast"]["recovery_ms"] == 100
    record = scan.play(Spins(z=scan.across(0.1, 5), t1=0.2, t2=0.02))
    saturation, excitation = record.pulse_times[-2:]
    assert excitation - saturation == pytest.approx(0.1, abs=4e-3)
    recovered = 1 - np.exp(-(excitation - saturation) / 0.2)
    expected = recovered * np.sin(np.radians(10)) * np.exp(-scan.card["te_ms"] / 20)
    assert abs(record.echoes[-1].mean()) == pytest.approx(expected, rel=0.03)


@pytest.mark.usefixtures("examples_of_the_manual")
def test_the_manuals_order_reaches_the_file(tmp_path):
    design = sd.design(small(trajectory={"order": "Reverse"}), tmp_path, preview=False)
    labels = readback_of(design).sequence.evaluate_labels(evolution="adc")
    assert labels["LIN"].tolist() == [3, 2, 1, 0]


def test_an_unknown_order_is_refused_with_the_known_ones():
    with pytest.raises(sd.InputError, match=r"trajectory\.order.*centric"):
        sd.Protocol.load(small(trajectory={"order": "centre"}))


def test_a_protocol_can_be_sent_to_another_process():
    tables = {
        "contrast": {"kind": "se", "fat_saturation": True},
        "trajectory": {"order": "centric"},
    }
    loaded = sd.Protocol.load(small(**tables))
    assert pickle.loads(pickle.dumps(loaded)) == loaded
