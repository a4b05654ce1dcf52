"""Multiband scans written by pypulseq alone, and their data by a model that shares no code.

The tests' Bloch simulator gives each slice's signal on the z axis, with all phases of the pulses,
the blips and the receiver. pypulseq gives k in the plane, and a plain sum gives the object's part.
"""

import numpy as np
import pypulseq as pp

import seqdesign as sd
from tests.simulation.files import FOV, SYSTEM
from tests.spins import bloch

SIDE, THICKNESS, PULSE, DWELL = 32, 4e-3, 2e-3, 1e-5
POSITIONS = 0.01 + 0.02 * (np.arange(6) - 2.5)
BANDS, GAP = 3, 0.04
BAND_PHASES = np.array([0.0, 0.73, 4.6])
READ = pp.make_trapezoid(
    "x", flat_area=SIDE / FOV, flat_time=SIDE * DWELL, rise_time=1e-4, system=SYSTEM
)
START = -READ.area / 2 - 0.5 / FOV


def _excite(sequence, at, offsets, phases):
    rf, select, _ = pp.make_sinc_pulse(
        np.radians(20),
        duration=PULSE,
        slice_thickness=THICKNESS,
        apodization=0.5,
        return_gz=True,
        system=SYSTEM,
        use="excitation",
    )
    cycles = np.outer(rf.t - PULSE / 2, offsets) * select.amplitude
    rf.signal = rf.signal * np.exp(2j * np.pi * cycles + 1j * phases).sum(axis=1)
    rf.freq_offset = select.amplitude * at
    rf.phase_offset = -np.pi * rf.freq_offset * PULSE
    sequence.add_block(rf, select)
    return select.area / 2


def _lobes(sequence, duration=8e-4, **areas):
    lobes = [
        pp.make_trapezoid(axis, area=area, duration=duration, system=SYSTEM)
        for axis, area in areas.items()
        if abs(area) > 1e-6
    ]
    sequence.add_block(*lobes, pp.make_delay(duration))


def _adc(phase=0.0):
    return pp.make_adc(SIDE, dwell=DWELL, delay=1e-4, phase_offset=phase % (2 * np.pi))


def _kz(count):
    return (count % BANDS - 1) / (BANDS * GAP)


def _shot(sequence, kind, count, half, at):
    if kind.startswith("epi"):
        step = 2 if kind == "epi, skipping" else 1
        _lobes(sequence, x=START, y=-SIDE / 2 / FOV, z=_kz(0) - half)
        for line in range(SIDE // step):
            sequence.add_block(pp.scale_grad(READ, (-1) ** line), _adc())
            _lobes(sequence, 2e-4, y=step / FOV, z=_kz(line + 1) - _kz(line))
        return
    kz = _kz(count) * (kind in ("gradient", "radial"))
    if kind == "radial":
        cos, sin = np.cos(count * np.pi / 51), np.sin(count * np.pi / 51)
        _lobes(sequence, x=START * cos, y=START * sin, z=kz - half)
        reads = pp.rotate(READ, angle=count * np.pi / 51, axis="z")
    else:
        _lobes(sequence, x=START, y=(count - SIDE // 2) / FOV, z=kz - half)
        reads = [READ]
    sequence.add_block(*reads, _adc(2 * np.pi * kz * at))


def write(path, kind, phases=BAND_PHASES, offset=0.0, **definitions):
    """The slices are shifted by blips in an "epi", by kz in "gradient" and "radial", and by the
    pulses' phases in "rf". "plain" shifts nothing, and "reference" is single band."""
    sequence = pp.Sequence(SYSTEM)
    centres, offsets = POSITIONS[2:4], GAP * (np.arange(BANDS) - 1)
    if kind == "reference":
        centres, offsets = POSITIONS, np.zeros(1)
    for count in range(1 if kind.startswith("epi") else 51 if kind == "radial" else SIDE):
        cycled = (kind == "rf") * 2 * np.pi * count * np.arange(len(offsets)) / BANDS
        own = phases[: len(offsets)] + cycled
        for at in centres + offset:
            _shot(sequence, kind, count, _excite(sequence, at, offsets, own), at)
            sequence.add_block(pp.make_delay(10.0))
    definitions = {"FOV": [FOV, FOV, 0.12], "Matrix": [SIDE, SIDE, 1]} | definitions
    for key, value in ({"SliceThickness": THICKNESS} | definitions).items():
        sequence.set_definition(key, value)
    sequence.write(str(path))
    return path


def _places():
    return (np.indices((SIDE, SIDE)) - SIDE // 2) * FOV / SIDE


def objects():
    """(slices, x, y): an ellipse with a hole, and both are different in each slice."""
    x, y = _places() / FOV
    n = np.arange(len(POSITIONS))[:, None, None]
    body = np.exp(-(((x / (0.38 - 0.02 * n)) ** 2 + (y / (0.3 + 0.02 * n)) ** 2) ** 4) + 2j * x)
    return body * (1 - 0.8 * np.exp(-(np.abs(x + 1j * y - 0.15 * np.exp(1j * n)) ** 2) / 0.07**2))


def coils(count=32):
    """(slices, coils, x, y): small loops in four rings, each with the field of a dipole."""
    x, y = _places()
    ring = np.arange(count) % 4
    normal = np.exp(2j * np.pi * np.arange(count) / count)[:, None, None]
    across = x + 1j * y - 0.14 * normal
    along = POSITIONS[:, None, None, None] - 0.05 * (ring - 1.5)[:, None, None]
    squares = np.abs(across) ** 2 + along**2
    field = (3 * across * (across * normal.conj()).real / squares - normal) / squares**1.5
    return field / np.linalg.norm(field, axis=1, keepdims=True)


def signals(path):
    """(slices, readouts, samples) of each slice by itself on the z axis, and k."""
    sequence = bloch.read(path)
    across = np.linspace(-1.5, 1.5, 31) * THICKNESS
    found = [
        bloch.play(sequence, bloch.Spins(z=z + across, t1=1.0, t2=0.5)).data for z in POSITIONS
    ]
    return np.conj(found), sequence.calculate_kspace()[0][:2]


def data(played, images, delay=0.0):
    """(readouts, coils, samples) for the `signals` of a file, and (slices, coils, x, y) images."""
    on_axis, k = played
    k = k.reshape(2, -1, SIDE)
    k = (k - delay / DWELL * np.gradient(k, axis=2)).reshape(2, -1)
    x, y = _places()
    along_x = np.exp(-2j * np.pi * np.outer(k[0], x[:, 0]))
    along_y = np.exp(-2j * np.pi * np.outer(k[1], y[0]))
    waves = (along_x[:, :, None] * along_y[:, None, :]).reshape(k.shape[1], -1)
    in_plane = (images.reshape(*images.shape[:2], -1) @ waves.T).reshape(
        *images.shape[:2], -1, SIDE
    )
    return np.einsum("srj,scrj->rcj", on_axis, in_plane).astype(np.complex64)


IMAGES = objects()[:, None] * coils()


class Scans:
    """Each kind of file is written and played once."""

    def __init__(self, folder):
        self.folder, self._played = folder, {}

    def seq(self, kind):
        path = self.folder / f"{kind}.seq"
        return path if path.exists() else write(path, kind)

    def data(self, kind, images=IMAGES, delay=0.0):
        if kind not in self._played:
            self._played[kind] = signals(self.seq(kind))
        return data(self._played[kind], images, delay)

    def raw(self, kind, images=IMAGES, delay=0.0):
        np.save(self.folder / f"{kind}.npy", self.data(kind, images, delay))
        return self.folder / f"{kind}.npy"

    def recon(self, kind, images=IMAGES, delay=0.0, **keys):
        keys = {"calibration": self.raw("reference")} | keys
        return sd.reconstruct(self.raw(kind, images, delay), self.seq(kind), **keys)
