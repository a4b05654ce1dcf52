"""A kind of sequence, or a preparation, needs only its class and a line of the registry."""

import pickle

import numpy as np
import pytest
from pydantic import Field

import seqdesign as sd
from seqdesign.building.sequence import registry
from seqdesign.building.sequence.blocks import pause
from seqdesign.building.sequence.kinds.gradient_echo import GradientEcho
from seqdesign.building.sequence.preparations.preparation import Preparation
from seqdesign.jobs import protocol
from tests.protocols import small
from tests.readback import assert_reads_back, readback_of


class Fisp(GradientEcho):
    description = "gradient echo without RF spoiling"

    def rf_phase(self, count):
        return 0.0


class Wait(Preparation):
    wait_ms: float = Field(0, description="A pause before each excitation.")

    def blocks(self, setup):
        return pause(setup.clock.nearest(self.wait_ms / 1e3))


def forget_the_schema():
    registry.contrast_table.cache_clear()
    protocol._tables_of.cache_clear()


@pytest.fixture
def extended(monkeypatch):
    monkeypatch.setitem(registry.KINDS, "fisp", Fisp)
    monkeypatch.setattr(registry, "PREPARATIONS", [*registry.PREPARATIONS, Wait])
    forget_the_schema()
    yield
    forget_the_schema()


@pytest.mark.usefixtures("extended", "without_plots")
def test_a_new_kind_and_a_new_preparation_reach_the_file(tmp_path):
    design = sd.design(small(contrast={"kind": "FISP", "wait_ms": 3}), tmp_path, preview=False)
    assert_reads_back(design)
    pulses = readback_of(design).pulses
    assert pulses[0][0] == pytest.approx(3e-3)
    assert not np.any([rf.phase_offset for _, rf in pulses])
    assert design.report["protocol"]["contrast"]["wait_ms"] == 3


def test_a_protocol_can_be_sent_to_another_process():
    loaded = sd.Protocol.load(small(contrast={"kind": "se", "fat_saturation": True}))
    assert pickle.loads(pickle.dumps(loaded)) == loaded
