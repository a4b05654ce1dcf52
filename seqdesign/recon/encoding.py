"""What an MR scan measures: coils, off-resonance and the Fourier transform."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from seqdesign.common.arrays import Array, FloatArray
from seqdesign.common.errors import InputError
from seqdesign.common.grid import Grid
from seqdesign.recon.fourier import Nufft

MAX_CYCLES = 150
"""The most phase cycles that off-resonance may spread over the map and the readout."""
MAX_FACTOR_VALUES = 500_000_000
MAX_THREADS = 8


@dataclass(frozen=True)
class Dephasing:
    """exp(−2πi f(r) t) ≈ Σ_l in_time[l, t] · in_space[l, r]."""

    in_time: Array
    in_space: Array

    @classmethod
    def factor(cls, field_hz: Array, times: FloatArray, tolerance: float) -> "Dephasing":
        """The fewest terms with an RMS error of `tolerance` over the ranges of f and t.

        They come from the SVD of the kernel on a coarse table, extended to a fine one.
        """
        cycles = float(np.ptp(field_hz) * np.ptp(times))
        if cycles > MAX_CYCLES:
            raise InputError(
                f"Off-resonance spreads the phase over {cycles:.0f} cycles in one readout; the "
                f"preview models up to {MAX_CYCLES}. Check that the map is in Hz, or lower it."
            )
        # Centring both keeps the tables smooth whatever the mean offset.
        f0, t0 = (field_hz.max() + field_hz.min()) / 2, (times.max() + times.min()) / 2
        coarse = np.linspace(-0.5, 0.5, 32 + int(4 * cycles))
        fine = np.linspace(-0.5, 0.5, 2 + int(200 * (1 + cycles)))
        left, values, right = np.linalg.svd(np.exp(-2j * np.pi * cycles * np.outer(coarse, coarse)))
        error = np.sqrt(np.cumsum(values[::-1] ** 2)[::-1]) / coarse.size
        rank = max(1, int(np.sum(error > tolerance)))
        if rank * max(field_hz.size, times.size) > MAX_FACTOR_VALUES:
            raise InputError(
                f"Off-resonance needs {rank} terms here, too many for a scan this large. Lower "
                "the off-resonance, or preview a smaller matrix."
            )
        kernel = np.exp(-2j * np.pi * cycles * np.outer(coarse, fine))
        time_tables = right[:rank].conj() @ kernel
        space_tables = left[:, :rank].conj().T @ kernel / values[:rank, None]

        def look_up(tables: Array, offsets: Array, phase: Array) -> Array:
            where = offsets / (np.ptp(offsets) or 1)
            turn = np.exp(-2j * np.pi * phase)
            factors = np.empty((rank, *offsets.shape), np.complex64)
            for factor, table in zip(factors, tables, strict=True):
                factor[...] = np.interp(where, fine, table) * turn
            return factors

        return cls(
            look_up(time_tables, times - t0, f0 * times),
            look_up(space_tables, field_hz - f0, (field_hz - f0) * t0),
        )


class Encoding:
    """y[c, j] = gain[j] Σ_r coil[c, r] x(r) exp(−2πi (k_j·r + f(r) t_j)) / √N, flattened.

    Coils and off-resonance terms each cost one NUFFT; they are shared among threads.
    """

    def __init__(
        self,
        k: FloatArray,
        grid: Grid,
        gain: Array,
        coils: Array | None = None,
        dephasing: Dephasing | None = None,
        tolerance: float = 1e-4,
    ) -> None:
        self.shape, self._coils = grid.matrix, coils
        self._in_space = None if dephasing is None else dephasing.in_space
        gain = gain.astype(np.float32)
        self._in_time = gain[None] if dephasing is None else gain * dephasing.in_time
        self.channels = 1 if coils is None else len(coils)
        self._terms = [(c, t) for c in range(self.channels) for t in range(len(self._in_time))]
        threads = min(len(self._terms), os.cpu_count() or 1, MAX_THREADS)
        self._nuffts = [Nufft(k, grid, tolerance) for _ in range(threads)]

    def forward(self, image: Array) -> Array:
        def share(thread: int) -> Array:
            data = np.zeros((self.channels, self._in_time.shape[1]), np.complex64)
            for coil, term in self._terms[thread :: len(self._nuffts)]:
                seen = image if self._coils is None else image * self._coils[coil]
                seen = seen if self._in_space is None else seen * self._in_space[term]
                data[coil] += self._in_time[term] * self._nuffts[thread].forward(seen)
            return data

        return self._summed(share).ravel()

    def adjoint(self, data: Array) -> Array:
        channels = data.reshape(self.channels, -1)

        def share(thread: int) -> Array:
            total = np.zeros(self.shape, np.complex64)
            for coil, term in self._terms[thread :: len(self._nuffts)]:
                image = self._nuffts[thread].adjoint(self._in_time[term].conj() * channels[coil])
                if self._coils is not None:
                    image *= self._coils[coil].conj()
                if self._in_space is not None:
                    image *= self._in_space[term].conj()
                total += image
            return total

        return self._summed(share)

    def _summed(self, share: Callable[[int], Array]) -> Array:
        if len(self._nuffts) == 1:
            return share(0)
        with ThreadPoolExecutor(len(self._nuffts) - 1) as pool:
            others = pool.map(share, range(1, len(self._nuffts)))
            return sum(others, share(0))
