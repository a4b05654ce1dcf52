"""Triggers, echo trains, diffusion, multiband and acceleration, in random mixtures."""

import numpy as np
import pypulseqpp
import pytest

from seqdesign.jobs.init import write_starter
from tests.readback import readback_of
from tests.spins.bloch import Spins
from tests.spins.events import events_of, warnings_in
from tests.spins.scans import VENDORS, PlayedScan

pytestmark = pytest.mark.usefixtures("without_plots")

STUDY_STARTERS = ["cine", "diffusion", "flair", "multiband", "tse"]


def random_study(seed):
    random = np.random.default_rng(seed)

    def pick(*options):
        return options[random.integers(len(options))]

    scanner, kind = VENDORS[seed % 2], pick("gre", "bssfp", "se", "tse", "tse", "diffusion")
    image = {"fov_mm": pick(160, 240), "matrix": 12, "slice_offset_mm": random.uniform(-40, 40)}
    trajectory = pick(
        {"kind": "cartesian"},
        {"kind": "cartesian", "partial_fourier": 0.75, "acceleration": 2, "calibration_lines": 4},
        {"kind": "spiral", "shots": 5},
        {"kind": "radial", "shots": 7, "angles": "golden"},
        {"kind": "epi", "shots": 3, "reverse_phase": pick(False, True)},
    )
    contrast = {"kind": kind, "dummy_shots": pick(0, 1, 2)}
    exam = {"repetitions": pick(1, 2), "trigger_out": pick(None, "volume", "excitation")}
    if kind == "diffusion":
        contrast |= {"kind": "se", "b_values": pick([0, 800], [300, 0]), "directions": 2}
        trajectory = {"kind": pick("epi", "spiral"), "shots": 1}
    if kind != "diffusion" and random.random() < 0.3:
        image |= {"fov_mm": [200, 200, 48], "matrix": [12, 12, 6]}
        image["slab_oversampling"] = pick(0, 0.3)
        if trajectory["kind"] in ("cartesian", "epi"):
            trajectory |= {"acceleration": [pick(1, 2), 2], "caipi_shift": pick(0, 0.5)}
    else:
        bands = pick(1, 1, 2, 3)
        image |= {"slices": bands * pick(1, 2, 3), "multiband": bands, "slice_thickness_mm": 5}
        image["slice_gap_mm"] = pick(3, 8) + (20 if bands > 1 else 0)
    if trajectory["kind"] == "epi":
        exam["navigators"] = pick(False, "inline")
    if kind == "tse":
        contrast |= {"echo_train": pick(2, 5), "refocusing_deg": pick(70, 130, 180)}
        contrast["te_ms"] = pick("min", 70)
    if kind in ("gre", "bssfp"):
        contrast["flip_deg"] = 20
    if kind != "bssfp":
        contrast["fat_saturation"] = pick(False, True)
    if "multiband" not in image or image["multiband"] == 1:
        contrast["pulse"] = pick("sinc", "sinc", "water")
        if kind in ("se", "tse", "diffusion") and random.random() < 0.4:
            contrast["ti_ms"] = pick(150, 900)
    if random.random() < 0.35:
        exam |= {"gating": "cardiac", "trigger_delay_ms": pick(0, 55.5)}
        if kind in ("gre", "bssfp"):
            exam |= {"phases": pick(1, 3), "shots_per_beat": pick(None, 4)}
    exam["noise_scan"] = pick(False, False, True)
    limits = {"pulseq_version": pick("1.4.1", "1.5", "1.5")}
    tables = {"image": image, "contrast": contrast, "trajectory": trajectory, "exam": exam}
    return {"scanner": scanner, "limits": limits, **tables}


def assert_plays_its_card(scan):
    """Each view comes once, where kspace.npz says, and k = 0 comes at TE with its slices alone."""
    card, image, protocol = scan.card, scan.image, scan.design.protocol
    readback = readback_of(scan.design)
    readback.assert_within_limits()
    assert len(readback.read(pypulseqpp).block_events) == len(scan.sequence.block_events)
    assert "converter" not in warnings_in(scan.design.validation)
    events = events_of(scan)
    names = [name for name in ("REP", "SLC", "PHS", "PAR", "LIN") if name in events.labels]
    table = np.column_stack([events.labels[name] for name in names])[scan.is_imaging]
    images = card["volumes"] * image.slices // card["multiband"] * card["phases"]
    _, views = np.unique(table[:, :-2], axis=0, return_counts=True)
    assert len(np.unique(table, axis=0)) == len(table) == images * views[0] == sum(views)
    waits = sum(kind == "trigger" for _, kind, _ in events.triggers)
    if protocol.exam.gating:
        assert card["beats"] % waits == 0
    if protocol.exam.trigger_out == "volume":
        assert len(events.triggers) - waits == card["volumes"]

    # The readout of the first image that is nearest to k = 0, and among those to TE.
    is_first = scan.is_imaging & (events.labels["REP"] == 0) & (events.labels["SLC"] == 0)
    in_plane = np.linalg.norm(scan.k_at_echo[:, : image.grid.dims], axis=1)
    rows = np.flatnonzero(is_first & (in_plane <= in_plane[is_first].min() + 0.5))
    lateness = np.abs(events.adcs[rows, None] - card["te_ms"] / 1e3 - events.pulses).min(axis=1)
    assert lateness.min() < 1.1e-5
    row = rows[lateness.argmin()]
    places = image.thickness * np.linspace(-0.8, 0.8, 161)
    t2 = max(card["te_ms"], 20) / 1e3
    # Diffusion lobes along x crush only spins that are spread along x.
    x = np.random.default_rng(0).uniform(-1e-3, 1e-3, len(places))
    spins = Spins(x=x, z=image.positions[:, None] + places, t1=t2, t2=t2)
    echoes = scan.play(spins, adcs=row + 1).echoes[row]
    signal = (echoes * np.exp(-2j * np.pi * scan.k_at_echo[row, 2] * places)).mean(axis=1)
    is_own = np.arange(image.slices) % (image.slices // card["multiband"]) == 0
    assert np.abs(signal[is_own]).min() > 0.8 * np.abs(signal).max() > 0.005
    assert np.abs(signal[~is_own]).max(initial=0) < 0.15 * np.abs(signal).max()


@pytest.mark.parametrize("seed", range(16))
def test_a_random_study_plays_what_its_card_says(tmp_path, seed):
    assert_plays_its_card(PlayedScan(tmp_path, random_study(seed)))


@pytest.mark.parametrize("scanner", VENDORS)
@pytest.mark.parametrize("name", STUDY_STARTERS)
def test_a_starter_of_a_study(tmp_path, name, scanner):
    path = write_starter(name, scanner, tmp_path / "starter.toml")
    slices = {"cine": 1, "multiband": 6}.get(name, 2)
    scan = PlayedScan(
        tmp_path, path, {"image.matrix": 16, "image.slices": slices, "image.slice_gap_mm": 3}
    )
    assert_plays_its_card(scan)
