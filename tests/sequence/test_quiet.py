"""`trajectory.quiet`, judged on the written files as pypulseq reads them."""

import numpy as np
import pypulseq
import pytest
from scipy.linalg import toeplitz
from scipy.spatial import KDTree

import seqdesign as sd
from seqdesign.building.readouts.curves import family_curve
from seqdesign.building.readouts.quiet import _reshaped, response_for_quiet
from seqdesign.scanners.sound import a_weighting
from tests.archives import load_npz
from tests.protocols import small
from tests.readback import assert_reads_back, readback_of
from tests.spins.scans import VENDORS, PlayedScan
from tests.spins.test_cards import assert_spins_agree_with_the_card
from tests.waveforms.test_retiming import distance_from
from tools.benchmark_retiming import SPIRALS
from tools.curves import spiral_path
from tools.yardsticks import gradient_of, made_response, public_response, sound_db

pytestmark = pytest.mark.usefixtures("without_plots")

RESPONSE = made_response([(850, 25), (1400, 30), (2300, 40)])
STEP = 4e-6


@pytest.fixture
def limits(tmp_path):
    np.savetxt(tmp_path / "sound.txt", np.transpose(RESPONSE), header="frequency_hz response")
    return {"acoustic_response": str(tmp_path / "sound.txt")}


def level(design, response=RESPONSE):
    """Of the whole file, with the pause that GE adds to each excitation."""
    readback, report = readback_of(design), design.report
    end, gap = report["validation"]["duration_s"], design.protocol.profile.segment_gap
    times, tr = np.arange(STEP / 2, end * 1.05, STEP), report["sequence"]["tr_ms"] / 1e3
    times -= gap * (times // tr) + np.maximum(times % tr - (tr - gap), 0)
    return sound_db(readback.gradient(times) / readback.gamma, STEP, response)


def both(tmp_path, protocol, quiet=0.1):
    return [
        sd.design(
            sd.Protocol.load(protocol, {"trajectory.quiet": share}), tmp_path / name, preview=False
        )
        for name, share in (("usual", 0), ("quiet", quiet))
    ]


def readout_ms(design):
    return design.report["sequence"]["readout_ms"]


@pytest.mark.parametrize("name", SPIRALS)
def test_a_spiral_is_9_db_quieter_in_a_tenth_more_time(name, public_data, tmp_path):
    fov, resolution, limits, _ = SPIRALS[name]
    file, response = public_response(public_data)
    np.save(tmp_path / "path.npy", path := spiral_path(fov, resolution))
    figures = f"gmax_mT_per_m = {1e3 * limits.gmax}\nsmax_T_per_m_per_s = {limits.smax}"
    (tmp_path / "site.toml").write_text(f'vendor = "generic"\n{figures}')
    curve = {"kind": "file", "path": tmp_path / "path.npy", "units": "1/m", "method": "retime"}
    protocol = {
        "scanner": tmp_path / "site.toml",
        "image": {"fov_mm": 1e3 * fov, "matrix": round(fov / resolution)},
        "trajectory": curve | {"quiet": 0.1},
        "limits": {"acoustic_response": file},
    }
    design, fastest = sd.design(protocol, tmp_path / "out", preview=False), sd.retime(path, limits)
    k, times, _, _ = readback_of(design).kspace
    dwell = times[1] - times[0]
    assert len(k) * dwell <= 1.1 * fastest.duration
    # The spline and the file's means together cut a bend by half a slew step.
    assert distance_from(path, k[:, :2]) < 0.51 * limits.max_step_change
    quiet = sound_db(np.diff(k, axis=0) / (limits.gamma * dwell), dwell, response)
    assert quiet <= sound_db(gradient_of(fastest.k, limits), limits.raster, response) - 9


@pytest.mark.parametrize("scanner", VENDORS)
def test_a_whole_scan_of_three_spirals_is_6_db_quieter(scanner, public_data, tmp_path):
    file, response = public_response(public_data)
    protocol = small(
        scanner,
        image={"fov_mm": 220, "matrix": 110},
        contrast={"tr_ms": 50, "dummy_shots": 0},
        trajectory={"shots": 3},
        limits={"acoustic_response": file},
    )
    usual, quiet = both(tmp_path, protocol)
    assert_reads_back(quiet)
    gain = level(usual, response) - level(quiet, response)
    assert gain >= 6
    assert quiet.report["quiet"]["gain_db"] == pytest.approx(gain, abs=0.2)
    assert f"{quiet.report['quiet']['gain_db']:.1f} dB quieter" in " ".join(
        quiet.report["sequence"]["notes"]
    )
    assert readout_ms(usual) < readout_ms(quiet) <= 1.1 * readout_ms(usual)
    assert usual.report["quiet"] is None


FAMILIES = {
    "spiral": ({"kind": "spiral", "shots": 2}, 3),
    "in and out": ({"kind": "spiral", "shots": 2, "in_out": True}, 2),
    "projected spiral": ({"kind": "spiral", "shots": 2, "method": "project"}, 4),
    "tsp": ({"kind": "tsp", "shots": 3, "readout_ms": 3}, 3),
    "rosette": ({"kind": "rosette", "shots": 4, "petals": 5}, 3),
    "epi": ({"kind": "epi", "shots": 1, "echo_spacing_us": 356}, 6),
    "radial": ({"kind": "radial", "shots": 5}, 10),
    "cartesian": ({"kind": "cartesian", "shots": None}, 10),
}


@pytest.mark.parametrize(("family", "scanner"), [*zip(FAMILIES, VENDORS * 4, strict=True)])
def test_every_family_gets_quieter_and_keeps_its_signal(family, scanner, limits, tmp_path):
    trajectory, least_gain = FAMILIES[family]
    contrast = {"te_ms": 9, "tr_ms": 20, "flip_deg": 15, "dummy_shots": 16}
    protocol = small(scanner, trajectory=trajectory, contrast=contrast, limits=limits)
    usual = sd.design(protocol, tmp_path / "usual", preview=False)
    scan = PlayedScan(tmp_path / "quiet", protocol, {"trajectory.quiet": 0.15})
    quiet = scan.design
    assert_reads_back(quiet)
    assert_spins_agree_with_the_card(scan)
    assert readout_ms(quiet) <= 1.15 * readout_ms(usual)
    gain = level(usual) - level(quiet)
    assert gain >= least_gain
    assert quiet.report["quiet"]["gain_db"] == pytest.approx(gain, abs=0.5)

    # Every place that was sampled still has a sample within a fraction of a Nyquist step.
    before, after = load_npz(tmp_path / "usual" / "kspace.npz"), scan.stored
    misses = KDTree(after["k"].reshape(-1, 3)).query(before["k"].reshape(-1, 3))[0] * 0.2
    assert np.sqrt(np.mean(misses**2)) < 0.4


def test_a_projected_curve_is_the_convex_optimum(limits):
    import cvxpy as cp

    trajectory = {"kind": "tsp", "shots": 1, "readout_ms": 2, "closed": True, "quiet": 0.1}
    spec = sd.Protocol.load(
        small("generic_40_150", trajectory=trajectory, limits=limits)
    ).readout_spec
    bounds = spec.readout_limits
    curve, distance = family_curve(spec, bounds), 7.0
    ours = _reshaped(spec, curve, bounds, distance, response_for_quiet(spec)).k[0]
    assert np.sqrt(np.mean(np.sum((ours - curve.k[0]) ** 2, axis=1))) <= distance * (1 + 1e-6)

    def loudness(k):
        return sound_db(gradient_of(k, bounds), bounds.raster, RESPONSE)

    frequency = np.arange(5, 20_000, 10.0)
    heard = a_weighting(frequency) * np.interp(frequency, *RESPONSE)
    lags = (
        np.cos(2 * np.pi * bounds.raster * np.outer(np.arange(len(ours) - 1), frequency)) @ heard**2
    )
    k = cp.Variable(ours.shape)
    steps = cp.diff(k, axis=0)
    changes = cp.diff(cp.vstack([np.zeros((1, 2)), steps, np.zeros((1, 2))]), axis=0)
    constraints = [
        cp.norm(steps, axis=1) <= bounds.max_step,
        cp.norm(changes, axis=1) <= bounds.max_step_change,
        cp.norm(k - curve.k[0], "fro") <= distance * np.sqrt(len(ours)),
        k[[0, -1]] == 0,
    ]
    form = cp.psd_wrap(toeplitz(lags / lags[0]))
    energy = sum(cp.quad_form(steps[:, axis], form) for axis in range(2))
    cp.Problem(cp.Minimize(energy), constraints).solve(cp.CLARABEL)
    assert loudness(k.value) < loudness(sd.project(curve.k[0], bounds, 0, 0).k) - 2
    assert loudness(ours) == pytest.approx(loudness(k.value), abs=0.2)


def test_times_that_were_asked_for_limit_the_readout(limits, tmp_path):
    protocol = small(trajectory={"shots": 2}, limits=limits)
    shortest = sd.design(protocol, tmp_path / "shortest", preview=False).report["sequence"]
    protocol["contrast"]["tr_ms"] = round(shortest["tr_ms"] + 0.3, 2)
    usual, quiet = both(tmp_path, protocol, quiet=0.5)
    assert_reads_back(quiet)
    assert readout_ms(usual) < readout_ms(quiet) < 1.3 * readout_ms(usual)
    assert level(quiet) < level(usual) - 0.5


@pytest.mark.parametrize("navigators", [True, "inline"])
def test_an_epi_s_navigators_follow_its_echo_spacing(navigators, limits, tmp_path):
    trajectory = {"kind": "epi", "shots": 1, "echo_spacing_us": 356}
    protocol = small(
        "ge_mr750", trajectory=trajectory, exam={"navigators": navigators}, limits=limits
    )
    usual, quiet = both(tmp_path, protocol)
    assert_reads_back(quiet)
    assert 1.03 * readout_ms(usual) < readout_ms(quiet) <= 1.1 * readout_ms(usual)


def test_a_readout_for_your_own_sequence_is_quietened_too(limits):
    usual, quiet = (
        sd.readout("generic_40_150", 200, 48, shots=2, quiet=share, limits=limits)
        for share in (0, 0.1)
    )
    levels = []
    for readout in (usual, quiet):
        sequence = pypulseq.Sequence(readout.system)
        sequence.add_block(*readout.events(0))
        times = np.arange(0, 0.02, STEP)
        axes = [np.interp(times, *axis, left=0, right=0) for axis in sequence.waveforms()[:2]]
        levels.append(sound_db(np.transpose(axes) / 42.576e6, STEP, RESPONSE))
    assert levels[1] < levels[0] - 3


def test_without_a_response_it_says_how_to_measure_one(tmp_path):
    with pytest.raises(sd.InputError, match=r"trajectory\.quiet.*acoustic_response.*microphone"):
        sd.design(small(trajectory={"quiet": 0.1}), tmp_path / "out")
    with pytest.raises(sd.InputError, match=r"looks like percent.*write 0\.1"):
        sd.design(small(trajectory={"quiet": 10}), tmp_path / "out")
    assert not (tmp_path / "out").exists()
