"""Spins find the signal, the slices and the TE that a design's card states."""

import re

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from seqdesign.jobs.init import write_starter
from tests.manual import ROOT
from tests.protocols import small
from tests.spins.bloch import Spins
from tests.spins.scans import VENDORS, PlayedScan
from tests.spins.test_random_studies import STUDY_STARTERS

pytestmark = pytest.mark.usefixtures("without_plots")

ALL_STARTERS = {path.stem.removesuffix("_siemens") for path in ROOT.glob("sequences/*.toml")}
STARTERS = sorted(ALL_STARTERS - set(STUDY_STARTERS))  # Those have no closed form here.
DUMMIES = 16  # With a T1 of two TRs, they leave nothing of the start.
SMALL_PLANE = {"image.matrix": 16, "contrast.dummy_shots": DUMMIES, "exam.repetitions": 1}
SMALL_VOLUME = SMALL_PLANE | {"image.matrix": [12, 12, 8]}
FEW_SHOTS = {"trajectory.shots": 4, "trajectory.readout_ms": 1.5}
MADE_SMALL = {
    "best": SMALL_PLANE | FEW_SHOTS,
    "bssfp": SMALL_PLANE | {"contrast.dummy_shots": 30},
    "cardiac": SMALL_PLANE | FEW_SHOTS | {"contrast.dummy_shots": 30},
    "cones": SMALL_VOLUME | {"trajectory.total_shots": 8},
    "exam": SMALL_PLANE | {"image.slices": 3, "contrast.dummy_shots": 3},
    "file": {"contrast.dummy_shots": DUMMIES},
    "fmri": SMALL_PLANE | {"image.slices": 3, "contrast.dummy_shots": 3},
    "lines": SMALL_PLANE | {"trajectory.shots": 6},
    "mprage": SMALL_VOLUME | {"contrast.shots_per_inversion": 24, "contrast.dummy_shots": 2},
    "radial": SMALL_PLANE | {"trajectory.shots": 5},
    "radial_3d": SMALL_VOLUME | {"trajectory.total_shots": 8},
    "rosette": SMALL_PLANE | FEW_SHOTS,
    "spiral": SMALL_PLANE | FEW_SHOTS,
    "stack_of_spirals": SMALL_VOLUME | FEW_SHOTS,
    "task_fmri": SMALL_PLANE | {"image.slices": 3, "contrast.dummy_shots": 3},
    "tsp": SMALL_PLANE | FEW_SHOTS,
    "tsp_3d": SMALL_VOLUME | FEW_SHOTS,
    "tsp_ge": SMALL_PLANE | FEW_SHOTS,
    "ute": SMALL_VOLUME | {"trajectory.shots": 8},
}


def closed_form(scan, t1, t2, offset_hz):
    """The steady signal of each echo at k = 0, from the card alone, up to one phase."""
    card, kind = scan.card, scan.design.protocol.contrast.kind
    flip, tr = np.radians(card["flip_deg"]), card["tr_ms"] / 1e3
    te, e1, e2 = np.array(card["echo_times_ms"]) / 1e3, np.exp(-tr / t1), np.exp(-tr / t2)
    decay = np.exp(-te / t2 + (0 if kind == "se" else 2j * np.pi * offset_hz * te))
    if kind == "bssfp":
        turn = 2 * np.pi * offset_hz * tr + np.pi
        denominator = (1 - e1 * np.cos(flip)) * (1 - e2 * np.cos(turn))
        denominator -= (e1 - np.cos(flip)) * (e2 - np.cos(turn)) * e2
        return np.sin(flip) * (1 - e1) * (1 - e2 * np.exp(-1j * turn)) / denominator * decay

    # Otherwise Mz goes through one period of pulses, each a time and a factor, until it repeats.
    pulses, period = [(0, np.cos(flip))], tr
    if kind == "se":
        pulses += [(time, -1) for time in (te + np.r_[0, te[:-1]]) / 2]
    if card["ti_ms"]:
        period, shots = card["inversion_period_ms"] / 1e3, card["shots_per_inversion"]
        pulses = [(time + shot * tr, factor) for shot in range(shots) for time, factor in pulses]
        pulses.append(
            (period - card["ti_ms"] / 1e3, float(re.search(r"Mz = (\S+),", scan.notes)[1]))
        )
    times, factors = np.transpose(pulses)
    mz = 1.0
    for _ in range(50):
        for factor, wait in zip(factors, np.diff(times, append=period), strict=True):
            mz = 1 - (1 - mz * factor) * np.exp(-wait / t1)
    return mz * np.sin(flip) * decay


def assert_spins_agree_with_the_card(scan):
    card, image, contrast = scan.card, scan.image, scan.design.protocol.contrast
    te = np.array(card["echo_times_ms"]) / 1e3
    # So short a T1 reaches its steady state soon, and still makes the signal depend on TR and TI.
    t1 = 2 * card["tr_ms"] / 1e3 if card["tr_ms"] < 500 else card["tr_ms"] / 2e3
    t1 = max(t1, (card["ti_ms"] or 0) / 2e3)
    t2 = min(t1, max(0.06, te[-1]))
    offset_hz = 0.1 / te[-1] if te[-1] > 2e-3 else 30
    distance = np.where(scan.is_imaging, np.linalg.norm(scan.k_at_echo, axis=1), np.inf)

    for index, position in enumerate(image.positions):
        first_echoes = scan.rows(slice=index, echo=0)
        rows = first_echoes[distance[first_echoes].argmin()] + np.arange(len(te))
        assert distance[rows].max() < 0.8 / max(image.grid.fov)
        places = image.thickness * np.linspace(-0.9, 0.9, 451)
        spins = Spins(z=position + places, t1=t1, t2=t2, offset_hz=[[0], [offset_hz]])
        echoes = scan.play(spins, adcs=rows[-1] + 1).echoes[rows]
        # The receiver's phase has moved the origin along z to the slab.
        echoes *= np.exp(-2j * np.pi * scan.k_at_echo[rows, 2, None, None] * places)
        # A blur of about one cycle of the spoiler leaves what an image would show.
        cycles = 2 * image.grid.matrix[2] if image.grid.dims == 3 else 6
        blurred = gaussian_filter1d(echoes, 0.55 * 250 / cycles, axis=2, mode="constant")
        (on, off), profile = blurred[:, :, 225].T, np.abs(blurred[0, 0])

        expected_on, expected_off = (closed_form(scan, t1, t2, hz) for hz in (0, offset_hz))
        np.testing.assert_allclose(np.abs(on), np.abs(expected_on), rtol=0.05)
        late_by = np.angle(off / on / (expected_off / expected_on)) / (2 * np.pi * offset_hz)
        # A strong pulse acts as if a little before its centre.
        shift = 0.1 * card["pulse_ms"] / 1e3 * (card["flip_deg"] / 90) ** 2
        assert np.abs(late_by).max() < 20e-6 + shift
        if contrast.pulse != "hard":
            is_linear = contrast.kind == "gre" and card["flip_deg"] <= 15
            assert_is_one_slice(places, profile, image.thickness, is_linear)


def assert_is_one_slice(places, profile, thickness, is_linear):
    """`places` count from the stated position. A strong pulse changes the profile's width."""
    assert abs(places @ profile / profile.sum()) < 0.02 * thickness
    width = (places[1] - places[0]) * profile.sum() / profile[len(places) // 2]
    assert width == pytest.approx(thickness, rel=0.08 if is_linear else 0.25)


@pytest.mark.parametrize("scanner", VENDORS)
@pytest.mark.parametrize("name", STARTERS)
def test_every_starter(tmp_path, name, scanner):
    path = write_starter(name, scanner, tmp_path / "starter.toml")
    assert_spins_agree_with_the_card(PlayedScan(tmp_path, path, MADE_SMALL.get(name, SMALL_PLANE)))


@pytest.mark.parametrize("scanner", VENDORS)
def test_a_hurried_mprage_is_still_spoiled(tmp_path, scanner):
    tables = {
        "image": {"fov_mm": [24, 24, 48], "matrix": [12, 12, 8]},
        "trajectory": {"kind": "cartesian", "shots": None, "readout_ms": 1.2},
        "contrast": {"ti_ms": 60, "inversion_period_ms": 500, "flip_deg": 12, "tr_ms": 3.6},
    }
    tables["contrast"]["shots_per_inversion"] = 48
    scan = PlayedScan(tmp_path, small(scanner, **tables))
    assert "the spoiler is along x" in scan.notes
    assert scan.card["pulse_ms"] < 1
    x = np.linspace(-3e-3, 3e-3, 121)
    window = np.exp(-0.5 * (x / 0.8e-3) ** 2)
    echoes = scan.play(Spins(x=x, t1=0.04, t2=0.04)).echoes[scan.is_imaging][:48]
    signal = np.abs(echoes @ window / window.sum())
    assert signal[0] == pytest.approx(abs(closed_form(scan, 0.04, 0.04, 0)[0]), rel=0.05)
    # By the end of the train the signal is that of ideal spoiling.
    e1, flip = np.exp(-3.6 / 40), np.radians(12)
    ernst = np.sin(flip) * (1 - e1) / (1 - e1 * np.cos(flip)) * np.exp(-scan.card["te_ms"] / 40)
    assert signal[-8:].mean() == pytest.approx(ernst, rel=0.02)
    assert signal[-8:].std() < 0.04 * ernst


def random_protocol(seed):
    random = np.random.default_rng(seed)

    def pick(*options):
        return options[random.integers(len(options))]

    kind = pick("gre", "gre", "se", "bssfp")
    trajectory = pick(
        {"kind": "cartesian", "order": pick("linear", "centric")},
        {"kind": "cartesian", "partial_fourier": 0.75},
        {"kind": "spiral", "shots": 3},
        {"kind": "radial", "shots": 5},
        {"kind": "epi", "shots": pick(2, 3)},
    )
    image = {"fov_mm": pick(120, 240), "matrix": 12, "slice_offset_mm": random.uniform(-60, 60)}
    contrast = {"kind": kind, "flip_deg": pick(8, 25), "dummy_shots": 30}
    if random.random() < 0.35:
        image |= {"fov_mm": [200, 200, pick(30, 90)], "matrix": [12, 12, 4]}
        trajectory = pick(trajectory, trajectory, {"kind": "radial_3d", "shots": 5})
    else:
        thickness = pick(2, 5)
        image |= {"slices": pick(1, 2, 3), "slice_thickness_mm": thickness}
        image |= {"slice_gap_mm": thickness * pick(1, 2.5)}
    if kind == "gre":
        contrast |= pick({}, {"te_ms": random.uniform(5, 12)}, {"te_ms": [6, 14, 19.5]})
        contrast |= {"tr_ms": pick("min", 120), "fat_saturation": pick(False, True)}
        if image.get("slices", 1) == 1 and trajectory.get("order") != "linear" and seed % 2:
            contrast |= {"ti_ms": pick(120, 400), "flip_deg": 8, "dummy_shots": 2}
    elif kind == "se":
        contrast |= pick({}, {"te_ms": random.uniform(20, 50)}, {"te_ms": [22, 44, 66]})
        contrast |= {"flip_deg": 90, "tr_ms": pick(600, 1500), "dummy_shots": 3}
    tables = {"image": image, "contrast": contrast, "trajectory": trajectory}
    limits = {"pulseq_version": pick("1.4.1", "1.5")}
    return {"scanner": VENDORS[seed // 2 % 2], "limits": limits, **tables}


@pytest.mark.parametrize("seed", range(24))
def test_random_protocols(tmp_path, seed):
    assert_spins_agree_with_the_card(PlayedScan(tmp_path, random_protocol(seed)))
