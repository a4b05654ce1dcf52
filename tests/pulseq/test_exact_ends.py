"""MATLAB's `checkTiming` finds that sampled gradients of format 1.4 end at exactly zero."""

import re

import numpy as np
import pypulseq
import pytest

import seqdesign as sd
from seqdesign.formats.pulseq import writer
from tests.manual import ROOT
from tests.protocols import small

pytestmark = pytest.mark.usefixtures("without_plots")


def sampled_gradients(path):
    """In Hz/m, from the text alone and with MATLAB's arithmetic."""
    text, shapes = path.read_text(), {}
    for number, count, lines in re.findall(r"shape_id (\d+)\nnum_samples (\d+)\n((?:.+\n)*)", text):
        stored = list(map(float, lines.split()))
        if len(stored) != int(count):
            steps, at = [], 0
            while at < len(stored):
                is_run = stored[at : at + 1] == stored[at + 1 : at + 2]
                steps += [stored[at]] * (int(stored[at + 2]) + 2 if is_run else 1)
                at += 3 if is_run else 1
            stored = np.cumsum(steps)
        assert len(stored) == int(count)
        shapes[number] = np.array(stored)
    rows = map(str.split, re.search(r"\[GRADIENTS]\n((?:.+\n)*)", text)[1].splitlines())
    sampled = [(float(row[1]), shapes[row[2]]) for row in rows if row[3] == "0"]
    assert all(np.abs(shape).max() <= 1 + 1e-15 for _, shape in sampled) or path.stem == "plain"
    return [amplitude * shape for amplitude, shape in sampled]


def last_edges(path):
    return [np.cumsum(2 * g * (-1.0) ** np.arange(len(g)))[-1] for g in sampled_gradients(path)]


def test_the_rule_passes_a_file_on_which_matlab_was_silent():
    assert not any(last_edges(ROOT / "tests/cases/console/check_timing_fixed.seq"))
    assert len(last_edges(ROOT / "tests/cases/console/check_timing_fixed.seq")) >= 4


@pytest.mark.parametrize("scanner", ["siemens_prisma", "ge_mr750"])
@pytest.mark.parametrize("kind", ["spiral", "tsp", "epi", "cartesian", "radial", "lines", "cones"])
def test_every_readout_ends_at_zero(tmp_path, monkeypatch, kind, scanner):
    image = {"matrix": [12, 12, 8] if kind == "cones" else 24}
    trajectory = {"kind": kind, "shots": None if kind == "cartesian" else 5}
    protocol = small(
        scanner, image=image, trajectory=trajectory, limits={"pulseq_version": "1.4.1"}
    )
    design = sd.design(protocol, tmp_path, preview=False)
    edges = last_edges(design.path)
    assert edges
    assert not any(edges)

    plain = tmp_path / "plain.seq"
    writer.write_seq.write_v141(design.sequence, str(plain), False, remove_duplicates=False)
    assert any(last_edges(plain))
    assert design.path.stat().st_size < 1.3 * plain.stat().st_size
    for ours, theirs in zip(*map(sampled_gradients, (design.path, plain)), strict=True):
        assert np.abs(ours - theirs).max() <= 1e-5 * np.abs(theirs).max() + 0.5


def test_a_file_that_is_mostly_shapes_grows_little(tmp_path):
    protocol = small(image={"matrix": 64}, trajectory={"kind": "tsp", "readout_ms": 10})
    design = sd.design(protocol, tmp_path, preview=False)
    plain = tmp_path / "plain.seq"
    writer.write_seq.write_v141(design.sequence, str(plain), False, remove_duplicates=False)
    assert design.path.stat().st_size < 1.3 * plain.stat().st_size


def test_the_case_of_the_console(tmp_path):
    design = sd.design(ROOT / "tests/cases/console/check_timing.toml", tmp_path, preview=False)
    assert not any(last_edges(design.path))


@pytest.mark.parametrize("seed", range(12))
def test_any_waveform_from_rest_to_rest_at_any_amplitudes(tmp_path, seed):
    random, system = np.random.default_rng(seed), pypulseq.Opts(max_slew=1e12, max_grad=2e7)
    edges = np.pad(np.cumsum(random.normal(size=random.integers(5, 900))), 2)
    edges *= 10 ** random.uniform(-2, 7) / np.abs(edges).max()
    samples = (edges[1:] + edges[:-1]) / 2
    # The last one does not end at rest, and must stay as it is.
    scales, bent = (
        random.uniform(-1, 1, seed % 3 + 1),
        np.append(samples[:-1], 0.01 * samples.max()),
    )
    sequence = pypulseq.Sequence(system)
    for waveform in (*np.outer(scales, samples), bent):
        sequence.add_block(pypulseq.make_arbitrary_grad("x", waveform, 0, 0, system=system))
    sequence.remove_duplicates(in_place=True)
    writer.write(sequence, tmp_path / "own.seq", "1.4.1")
    *closed, left = last_edges(tmp_path / "own.seq")
    assert closed == [0] * len(scales)
    assert abs(left) == pytest.approx(0.02 * samples.max(), rel=0.01)
