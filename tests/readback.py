"""What other people's readers find in a file that we wrote."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pydisseqt
import pypulseq
import pypulseqpp
import pytest
from scipy.signal import fftconvolve, stft

from seqdesign.scanners.nuclei import GAMMA
from seqdesign.scanners.pns import ChronaxieModel
from tests.archives import load_npz


@dataclass
class Readback:
    path: Path
    profile: object
    gamma: float = 42.576e6

    def read(self, module):
        profile = self.profile
        system = module.Opts(
            max_grad=profile.gmax_mT_per_m / 1e3 * self.gamma,
            max_slew=profile.smax_T_per_m_per_s * self.gamma,
            grad_raster_time=profile.grad_raster_us / 1e6,
            block_duration_raster=profile.block_raster_us / 1e6,
            rf_raster_time=profile.rf_raster_us / 1e6,
            adc_raster_time=profile.adc_raster_us / 1e6,
            rf_dead_time=profile.rf_dead_time_us / 1e6,
            rf_ringdown_time=profile.rf_ringdown_us / 1e6,
            adc_dead_time=profile.adc_dead_time_us / 1e6,
            B0=profile.b0_T,
        )
        sequence = module.Sequence(system)
        sequence.read(str(self.path), detect_rf_use=profile.pulseq_version == "1.4.1")
        return sequence

    @cached_property
    def sequence(self):
        return self.read(pypulseq)

    @cached_property
    def corners(self):
        """Per axis, times and Hz/m."""
        return [each if each.size else np.zeros((2, 1)) for each in self.sequence.waveforms()]

    def gradient(self, times):
        return np.stack([np.interp(times, *axis, left=0, right=0) for axis in self.corners], 1)

    @cached_property
    def kspace(self):
        """k (samples, 3), and the times of samples, excitations and refocusing pulses."""
        k, _, excitations, refocusings, times = self.sequence.calculate_kspace()
        return k.T, times, np.array(excitations), np.array(refocusings)

    @cached_property
    def pulses(self):
        """Each RF event, with the time at which its block starts."""
        sequence, found, time = self.sequence, [], 0.0
        for number, events in sequence.block_events.items():
            if events[1]:
                found.append((time, sequence.get_block(number).rf))
            time += sequence.block_durations[number]
        return found

    def assert_within_limits(self):
        assert self.sequence.check_timing() == (True, [])
        limits = self.profile.limits(self.gamma)
        order = 2 if limits.norm == "riv" else np.inf
        times = np.unique(np.concatenate([axis[0] for axis in self.corners]).round(10))
        gradient = self.gradient(times) / self.gamma
        assert np.linalg.norm(gradient, order, axis=1).max() <= limits.gmax
        slew = np.diff(gradient, axis=0) / np.diff(times)[:, None]
        assert np.linalg.norm(slew, order, axis=1).max() <= limits.smax

        # Over the first seconds, which hold every kind of block in these tests.
        step = limits.raster
        cells = self.gradient(np.arange(step / 2, min(times[-1], 2) + 0.01, step)) / self.gamma
        if limits.pns is not None:
            slew = np.diff(cells, axis=0, prepend=0) / step
            assert stimulation(slew, limits.pns, step).max() <= limits.pns_limit
        length = round(0.04 / step)
        for band in limits.bands:
            padded = np.pad(cells[:, list(band.axes)].T, ((0, 0), (0, length)))
            frequencies, _, spectrum = stft(padded, 1 / step, nperseg=length, nfft=2 * length)
            inside = (frequencies >= band.low) & (frequencies <= band.high)
            assert 2 * np.abs(spectrum[:, inside]).max(initial=0) <= limits.band_limit


def stimulation(slew, model, step):
    if isinstance(model, ChronaxieModel):
        c = model.chronaxie
        kernel = step * c * model.alpha / model.rheobase / (c + np.arange(step, 20 * c, step)) ** 2
        return np.linalg.norm(fftconvolve(slew, kernel[:, None], axes=0) * model.weights, axis=1)
    return model.response(slew, step)  # It is checked against pypulseq in tests/scanners.


def readback_of(design, index=0):
    protocol = design.protocol
    return Readback(design.files[index].path, protocol.profile, GAMMA[protocol.contrast.nucleus])


def pydisseqt_kspace(path):
    """For gradient echoes without other pulses: k restarts at the middle of each."""
    sequence = pydisseqt.load_pulseq(str(path))
    shots, pulse = [], sequence.encounter("rf", 0.0)
    while pulse is not None:
        following = sequence.encounter("rf", pulse[1])
        times = sequence.events("adc", pulse[1], following[0] if following else sequence.duration())
        if times:
            areas = sequence.integrate([sum(pulse) / 2, *times]).gradient
            shots.append(np.cumsum([areas.x, areas.y, areas.z], axis=1).T)
        pulse = following
    return np.concatenate(shots)


def assert_reads_back(design):
    """Limits, timing, k, flip angle, TE and TR, by pypulseq and a second reader."""
    protocol, stated, readback = design.protocol, design.report["sequence"], readback_of(design)
    readback.assert_within_limits()
    stored = load_npz(design.path.parent / "kspace.npz")
    ours, fov = stored["k"], max(protocol.image.grid.fov)
    k, times, excitations, _ = readback.kspace
    excited = np.repeat(~stored["noise"], ours.shape[1])
    assert np.abs(k - ours.reshape(-1, 3))[excited].max() < 0.03 / fov
    second = readback.read(pypulseqpp).calculate_kspace()[0].T
    # It joins corners otherwise, which is worth up to slew · raster² / 8.
    profile = protocol.profile
    corner = readback.gamma * profile.smax_T_per_m_per_s * (profile.grad_raster_us / 1e6) ** 2 / 8
    corner += 1e-3  # 1/m: the readers' own rounding, which shows once a curve uses all the slew
    assert np.abs(second - ours.reshape(-1, 3))[excited].max() < max(0.03 / fov, corner)
    steps = np.diff(k.reshape(ours.shape), axis=1)[..., : len(stored["fov"])]
    assert (np.linalg.norm(steps * stored["fov"], axis=2) <= 1).all()

    imaging = ~(stored["noise"] | stored["navigator"])
    times = times.reshape(ours.shape[:2])[imaging]
    since = times - excitations[np.searchsorted(excitations, times[:, :1]) - 1]
    np.testing.assert_allclose(stored["times"][imaging], since, atol=1e-6)
    distance = np.linalg.norm(ours[imaging], axis=2).min(axis=0)
    assert (
        distance[stated["echo_sample"]] <= distance[stated["navigator_samples"] :].min() + 0.1 / fov
    )
    echo_times = np.array(stated["echo_times_ms"])[stored["echo"][imaging]] / 1e3
    np.testing.assert_allclose(since[:, stated["echo_sample"]], echo_times, atol=1e-6)
    raster_ms = protocol.profile.grad_raster_us / 1e3
    slices = 1 if protocol.contrast.kind == "bssfp" else protocol.image.slices
    played = np.diff(excitations[::slices]) + slices * protocol.profile.segment_gap
    if (train := stated["shots_per_inversion"] or 1) > 1:
        # Any readout for the receive gain comes before the first inversion.
        played = played[min(stated["receive_gain_readouts"], 1) :]
        played = np.delete(played, np.s_[train - 1 :: train])
    np.testing.assert_allclose(played, stated["tr_ms"] / 1e3, atol=1e-6)
    for key in ("te_ms", "tr_ms"):
        if isinstance(asked := getattr(protocol.contrast, key), float):
            assert stated[key] == pytest.approx(asked, abs=raster_ms / 2 + 1e-6)

    rf = next(rf for _, rf in readback.pulses[::-1] if rf.use == "excitation")
    flip = 360 * abs(rf.signal.sum()) * protocol.profile.rf_raster_us / 1e6
    assert flip == pytest.approx(protocol.contrast.flip_deg or stated["flip_deg"], rel=1e-4)
