"""A gradient system's frequency response (GIRF): our .npz, and two public layouts."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from seqdesign.common.arrays import Array, FloatArray
from seqdesign.common.errors import InputError
from seqdesign.formats.containers import matlab_arrays, numpy_arrays
from seqdesign.scanners.limits import PROTON_GAMMA

MAX_BYTES = 200_000_000
DELAY_BAND = (200, 3000)
"""Where a response's phase is read as a delay, in Hz: readouts have most of their power there."""
_MOST_GAIN = 1.5
_HIGHEST_COUPLING = 30e3
"""Where its test pulses had no power, a measured response is noise of any size. These bound it."""
_OWN_FORMAT = "an .npz with frequency_hz (n) and response (3, n)"


@dataclass(frozen=True, eq=False)
class GradientResponse:
    """What the scanner plays for each gradient that is asked of it, on its physical axes.

    Attributes:
        frequency: Ascending from 0, in Hz.
        matrix: (4, 3, frequencies): the x, y and z gradients and the uniform field (B0) that a
            unit gradient on x, y or z gives. The field is in m: Hz per Hz/m. A perfect system has
            1 on the diagonal, and a delay of τ has exp(−2πi f τ).
    """

    frequency: FloatArray
    matrix: Array = field(repr=False)
    name: str = ""

    @classmethod
    def of_axes(
        cls, frequency: FloatArray, response: Array, b0: Array | None = None, name: str = ""
    ) -> "GradientResponse":
        """From (3, frequencies) for each axis's own gradient, and for its B0 term."""
        matrix = np.zeros((4, 3, len(frequency)), complex)
        matrix[[0, 1, 2], [0, 1, 2]] = response
        matrix[3] = 0 if b0 is None else b0
        return cls(frequency, matrix, name)

    @property
    def own(self) -> Array:
        """(3, frequencies): each axis's response to itself."""
        return self.matrix[[0, 1, 2], [0, 1, 2]]

    @property
    def delays(self) -> FloatArray:
        """Per axis, in s: the slope of the phase over DELAY_BAND."""
        frequency = np.linspace(*DELAY_BAND, 200)
        phases = [np.interp(frequency, self.frequency, np.unwrap(np.angle(h))) for h in self.own]
        return -(np.array(phases) @ frequency) / (2 * np.pi * frequency @ frequency)

    def at(self, frequency: FloatArray) -> Array:
        """(4, 3, frequencies). Past the last frequency each axis keeps its gain and its delay."""
        result = np.zeros((4, 3, len(frequency)), np.complex64)
        for output, axis in zip(*np.nonzero(self.matrix.any(axis=2)), strict=True):
            values = self.matrix[output, axis]
            if output == axis:
                # Taking the delay out first keeps the phase right between coarse steps.
                delay_exponent = 2j * np.pi * self.delays[axis]
                level = values * np.exp(delay_exponent * self.frequency)
                level /= np.maximum(np.abs(level) / _MOST_GAIN, 1)
                found = np.interp(frequency, self.frequency, level)
                found = found * np.exp(-delay_exponent * frequency)
            else:
                found = np.interp(frequency, self.frequency, values, right=0)
                found[frequency >= _HIGHEST_COUPLING] = 0
            result[output, axis] = found
        return result

    def arrays(self) -> dict[str, Array]:
        """The content of our .npz."""
        arrays = {
            "frequency_hz": self.frequency,
            "response": self.own,
            "b0_response": self.matrix[3],
        }
        across = self.matrix[:3] * (1 - np.eye(3))[..., None]
        return arrays | ({"cross_response": across} if across.any() else {})


def read_response(
    path: Path, step_hz: float | None = None, conjugate: bool = False
) -> GradientResponse:
    """Read a gradient response from an .npz, .npy or .mat file.

    `step_hz` is the frequency step of an array that does not state it. `conjugate` negates the
    phase, for a file with the other sign convention.
    """
    try:
        if path.suffix.lower() not in (".npz", ".npy", ".mat"):
            raise InputError(f"{path} is not an .npz, .npy or .mat file. Give {_OWN_FORMAT}.")
        arrays = _arrays(path)
        is_own = "response" in arrays or path.suffix.lower() == ".npz"
        if "" in arrays:
            frequency, matrix = _bare(path, arrays[""], step_hz)
        else:
            frequency, matrix = _own(path, arrays) if is_own else _one_file_an_axis(path)
    except InputError:
        raise
    except (OSError, ValueError, EOFError, TypeError, BadZipFile) as error:
        raise InputError(f"{path} cannot be read: {error}. Give {_OWN_FORMAT}.") from None
    if not (np.isfinite(frequency).all() and np.isfinite(matrix).all()):
        raise InputError(f"{path} holds NaN or infinity. Remove those frequencies.")
    frequency, kept = np.unique(np.where(frequency > -1e-6, np.abs(frequency), np.inf), True)
    kept, frequency = kept[np.isfinite(frequency)], frequency[np.isfinite(frequency)]
    matrix = matrix[..., kept].conj() if conjugate else matrix[..., kept]
    return _checked(path, GradientResponse(frequency, matrix, path.name), is_own)


def _arrays(path: Path) -> dict[str, Array]:
    """By their names in lower case, without that of a struct around them."""
    load = matlab_arrays if path.suffix.lower() == ".mat" else numpy_arrays
    stored = load(path, MAX_BYTES)
    arrays = {name.lower().rpartition(".")[2]: value for name, value in stored.items()}
    if len(arrays) < len(stored):  # Several structs with like fields: none of them is chosen.
        arrays = {name.lower(): value for name, value in stored.items()}
    return arrays


def _own(path: Path, arrays: dict[str, Array]) -> tuple[FloatArray, Array]:
    missing = [key for key in ("frequency_hz", "response") if key not in arrays]
    if missing:
        raise InputError(f"{path} lacks {' and '.join(missing)}. Give {_OWN_FORMAT}.")
    frequency = np.ravel(arrays["frequency_hz"]).astype(float)

    def per_axis(key: str, axes: tuple[int, ...] = (3,)) -> Array:
        values, wanted = arrays[key], (*axes, len(frequency))
        # A matrix with its frequencies first may or may not have its other two axes swapped.
        values = values.T if values.shape == (len(frequency), 3) else values
        if values.shape != wanted:
            raise InputError(
                f"{path}: {key} has the shape {values.shape}. Give {wanted}: x, y and z at each "
                "of frequency_hz."
            )
        return values

    b0 = per_axis("b0_response") if "b0_response" in arrays else None
    matrix = GradientResponse.of_axes(frequency, per_axis("response"), b0).matrix
    if "cross_response" in arrays:
        matrix[:3] += per_axis("cross_response", (3, 3)) * (1 - np.eye(3))[..., None]
    return frequency, matrix


def _bare(path: Path, array: Array, step_hz: float | None) -> tuple[FloatArray, Array]:
    """Bonn's layout: (3 inputs, B0 x y z, frequencies), with 0 Hz in the middle."""
    if array.ndim != 3 or array.shape[:2] != (3, 4) or not np.iscomplexobj(array):
        raise InputError(
            f"{path} has the shape {array.shape}. Give a complex spectrum of (3 inputs, 4 outputs "
            f"B0 x y z, frequencies), or {_OWN_FORMAT}."
        )
    count = array.shape[2]
    if step_hz is None:
        named = re.search(r"(?<![\d.])(\d+(?:\.\d+)?)[_ ]?[uµμ]s(?![a-z])", path.stem.lower())
        if not named or not float(named[1]):
            raise InputError(
                f"{path} does not state its frequency step. Put the time step in its name, as in "
                f"{path.stem}_10us.npy, or convert it: seqdesign girf convert FILE --step-hz HZ."
            )
        step_hz = 1e6 / (float(named[1]) * count)
    frequency = (np.arange(count) - count // 2) * step_hz
    return frequency, array.transpose(1, 0, 2)[[1, 2, 3, 0]].astype(complex)


def _one_file_an_axis(path: Path) -> tuple[FloatArray, Array]:
    """Toronto's layout: NAME_x.mat, NAME_y.mat and NAME_z.mat, with GIRF_FT against freq."""
    named = re.fullmatch(r"(.*[^A-Za-z]|.*G|)([xyzXYZ])((?:[^A-Za-z].*)?)", path.stem)
    if not named:
        raise InputError(
            f"{path} does not name its axis. Give one of three files such as girf_x.mat, "
            f"girf_y.mat and girf_z.mat, or {_OWN_FORMAT}."
        )
    files: list[Any] = []
    for letter in "XYZ" if named[2].isupper() else "xyz":
        each = path.with_stem(named[1] + letter + named[3])
        files.append(file := _arrays(each))
        if missing := [key for key in ("freq", "GIRF_FT") if key.lower() not in file]:
            raise InputError(f"{each} lacks {' and '.join(missing)}. Give it, or {_OWN_FORMAT}.")
        if not np.array_equal(np.ravel(file["freq"]), np.ravel(files[0]["freq"])):
            raise InputError(f"{each} has another freq than the x axis's file. Give all three one.")
        for key in ("GIRF_FT", "b0ec_FT"):
            values = file.get(key.lower(), file["freq"])
            if values.size != file["freq"].size:
                raise InputError(
                    f"{each}: {key} has the shape {values.shape}. Give one value at each of the "
                    f"{file['freq'].size} of freq; average any repeats."
                )
    frequency = np.ravel(files[0]["freq"]).astype(float)
    frequency = frequency * (1e3 if np.abs(frequency).max() <= 1000 else 1)  # kHz or Hz
    if len(frequency) % 2 == 0 and np.isclose(frequency[0], -frequency[-1]):
        # An axis drawn from end to end, under an FFT whose 0 Hz is at the middle sample.
        frequency = np.fft.fftshift(np.fft.fftfreq(len(frequency), 0.5 / frequency[-1]))
    response, b0 = (
        np.array([np.ravel(file.get(key, 0 * frequency)) for file in files])
        for key in ("girf_ft", "b0ec_ft")
    )
    b0 = b0 / (2 * np.pi * PROTON_GAMMA * 1e-3)  # It is stored in rad/s per mT/m.
    return frequency, GradientResponse.of_axes(frequency, response, b0).matrix


def _checked(path: Path, response: GradientResponse, is_own: bool) -> GradientResponse:
    frequency = response.frequency
    if len(frequency) < 2 or frequency[-1] < DELAY_BAND[1] or frequency[0] > 1000:
        span = f"{frequency[0]:g} to {frequency[-1]:g} Hz" if len(frequency) else "no frequency ≥ 0"
        raise InputError(
            f"{path} spans {span}. Give frequencies in Hz, from 0 to at least {DELAY_BAND[1]}."
        )
    if frequency[0] > 0:  # A real system has no phase at 0 Hz.
        matrix = np.concatenate([response.matrix[..., :1].real, response.matrix], axis=2)
        response = GradientResponse(np.append(0, frequency), matrix, response.name)
    gains = np.array([np.interp(300, response.frequency, own).real for own in response.own])
    if np.abs(gains - 1).max() > 0.25:
        raise InputError(
            f"{path} has gains of {', '.join(f'{gain:.3g}' for gain in gains)} at 300 Hz, where a "
            "gradient system has about 1. Check its sign, its scale and where its 0 Hz lies."
        )
    # Our own format states the sign, and a scanner's receiver may well be later than its gradients.
    if response.delays.max() < -0.5e-6 and not is_own:
        delays = ", ".join(f"{1e6 * delay:.1f}" for delay in response.delays)
        raise InputError(
            f"{path} has delays of {delays} µs: its gradients would play early, so its sign is "
            "unclear. If it is the other one, run: seqdesign girf convert FILE --conjugate. If it "
            f"is right, save it as {_OWN_FORMAT}."
        )
    return response
