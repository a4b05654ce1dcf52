"""A gradient response as a plot, and as text."""

import numpy as np
from matplotlib.figure import Figure

from seqdesign.common.arrays import FloatArray
from seqdesign.formats.gradient_response import GradientResponse
from seqdesign.report.page import png

_SHOWN_HZ = 30e3


def response_png(response: GradientResponse, error: FloatArray | None = None) -> bytes:
    """With `error`, the standard error of a measurement, whose band ends where the curves do."""
    figure = Figure(figsize=(11, 6.5), layout="constrained")
    gain, near, phase, uniform = figure.subplots(2, 2).flat
    shown = response.frequency <= _SHOWN_HZ
    frequency, low = response.frequency[shown] / 1e3, response.frequency[shown] <= 4e3
    for axis, (own, delay) in enumerate(zip(response.own[:, shown], response.delays, strict=True)):
        style = {"color": f"C{axis}", "linewidth": 1}
        gain.plot(
            frequency, np.abs(own), label=f"{'xyz'[axis]}: {1e6 * delay:.2f} µs late", **style
        )
        near.plot(frequency[low], np.abs(own[low]), **style)
        phase.plot(frequency, np.degrees(np.unwrap(np.angle(own))), **style)
        uniform.plot(frequency, 1e3 * np.abs(response.matrix[3, axis, shown]), **style)
        if error is not None:
            band = np.abs(own) + np.outer([-2, 2], error[axis, shown])
            gain.fill_between(frequency, *band, color=f"C{axis}", alpha=0.3, linewidth=0)
    trusted = "" if error is None else f", trusted up to {frequency[-1]:.1f} kHz"
    gain.legend()
    labels = f"Gain{trusted}", "Gain, where readouts lie", "Phase (°)", "B0 term (µT per mT/m)"
    for axes, label in zip((gain, near, phase, uniform), labels, strict=True):
        axes.set(title=label, xlabel="Frequency (kHz)")
        axes.grid(alpha=0.3)
    return png(figure)


def response_summary(response: GradientResponse) -> dict[str, object]:
    top = float(response.frequency[-1])
    gains = [np.interp(10e3, response.frequency, np.abs(own)) for own in response.own]
    return {
        "schema": 1,
        "delay_us": (1e6 * response.delays).round(3).tolist(),
        "gain_at_10_khz": np.round(gains, 4).tolist() if top >= 10e3 else None,
        "band_hz": [0, round(top)],
    }
