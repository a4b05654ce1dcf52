"""Plots of a validated file: its waveforms, its nerve stimulation and its spectrum."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from seqdesign.common.arrays import FloatArray
from seqdesign.formats.pulseq.gradients import sample_gradients
from seqdesign.formats.pulseq.polyline import Polyline, pieces, polyline
from seqdesign.report.validation_views import REACH, outline, place_of, shown_spectrum
from seqdesign.validation.inspection import Inspection
from seqdesign.validation.result import Finding

COLOURS = {"x": "#0969da", "y": "#e16f24", "z": "#1a7f37", "norm": "#8c959f"}
RED = "#cf222e"
_COLUMNS = 1000  # about one per pixel
_MOST_BLOCK_MARKS = 25
_HIGHEST_SHOWN, _SOUND_BIN = 5000, 25  # Hz, in the plot of the sound
_SOUND_RANGE_DB = 65


def overview_figure(inspection: Inspection) -> Figure:
    """Gradient and slew rate over the whole file."""
    figure, (gradient, slew) = stacked_panels(3.8, [1, 1])
    sequence = inspection.folded.sequence
    span = (0.0, max(sequence.duration, 1e-6))
    _draw_waveforms(gradient, slew, inspection, pieces(sequence), span, 1)
    slew.set(xlim=span, xlabel=_time_label(inspection))
    return figure


def zoom_figure(inspection: Inspection, check: str, finding: Finding) -> Figure:
    """RF, ADC, gradient and slew rate around a finding."""
    blocks = inspection.sequence.blocks
    time, (start, stop), span = place_of(inspection.sequence, check, finding)
    first, last = blocks.at(span[0]), blocks.at(span[1])
    figure, panels = stacked_panels(4.0, [1, 2.5, 2.5])
    line = polyline(inspection.sequence, first, last + 1)
    _draw_waveforms(panels[1], panels[2], inspection, [line], span, 1e3)
    _draw_events(panels[0], inspection, first, last + 1, span)
    for axes in panels:
        axes.axvspan(1e3 * start, 1e3 * stop, color="#fff3c4", alpha=0.5, lw=0, zorder=0)
        if check in REACH:
            axes.axvline(1e3 * time, color="black", ls=":", lw=1)
    panels[2].set(xlim=1e3 * np.array(span), xlabel=f"time (ms); block {finding.block} is shaded")
    return figure


def stimulation_figure(inspection: Inspection) -> Figure | None:
    """PNS over the whole file, and around its peak."""
    level, model, sequence = (
        inspection.stimulation,
        inspection.limits.pns,
        inspection.played_on_grid,
    )
    if level is None or model is None or not level.peak:
        return None
    figure = Figure(figsize=(11, 2.6))
    figure.subplots_adjust(left=0.07, right=0.93, top=0.95, bottom=0.18, wspace=0.05)
    whole, close = figure.subplots(1, 2, sharey=True, width_ratios=[2, 1])
    edges = np.linspace(0, sequence.duration, len(level.trace) + 1)
    heights = 100 * np.append(level.trace, 0)
    whole.fill_between(edges, heights, step="post", color=COLOURS["x"], lw=0.5)
    name = "PNS estimate" if inspection.profile.pns_is_estimate else "PNS"
    whole.set(
        xlabel=_time_label(inspection),
        ylabel=f"{name} (% of threshold)",
        xlim=(0, sequence.duration),
    )
    whole.set_ylim(0, 110 * max(level.peak, inspection.limits.pns_limit))

    step = inspection.pns_step
    times, gradient = sample_gradients(sequence, level.time - 0.1, level.time + 5e-3, step)
    response = model.response(np.diff(gradient, axis=0) / inspection.limits.gamma / step, step)
    near = times[1:] > level.time - 5e-3
    close.plot(1e3 * (times[1:][near] - level.time), 100 * response[near], color=COLOURS["x"])
    peak_time = inspection.in_file(sequence, level.time)[1]
    close.set(xlabel=f"ms from the peak at {peak_time:.6g} s", xlim=(-5, 5))
    for axes in (whole, close):
        few_ticks(axes, 5, 6)
        axes.axhline(100 * inspection.limits.pns_limit, color=RED, ls="--", lw=1)
    return figure


def spectrum_figure(inspection: Inspection) -> Figure:
    """The largest amplitude of any window, with the forbidden bands."""
    limits = inspection.limits
    frequencies, amplitudes = shown_spectrum(inspection.played, limits.gamma, limits.bands)
    figure, (axes,) = stacked_panels(2.8, [1])
    for (name, colour), amplitude in zip(COLOURS.items(), amplitudes, strict=True):
        label, order = ("any tilt", 1) if name == "norm" else (name, 2)
        axes.plot(frequencies, amplitude, color=colour, lw=1, label=label, zorder=order)
    for band in limits.bands:
        axes.axvspan(band.low, band.high, color=RED, alpha=0.12, lw=0)
        axes.hlines(1e3 * limits.band_limit, band.low, band.high, color=RED, ls="--", lw=1)
        names = " ".join("xyz"[axis] for axis in band.axes)
        place = axes.get_xaxis_transform()
        axes.text((band.low + band.high) / 2, 0.92, names, ha="center", transform=place)
    axes.set(xlabel="frequency (Hz)", ylabel="amplitude (mT/m)", xlim=(0, frequencies[-1]))
    axes.set_yscale("symlog", linthresh=1, linscale=0.5)
    axes.set_ylim(0, 2 * max(amplitudes.max(), 1e3 * limits.band_limit))
    axes.yaxis.set_major_formatter("{x:g}")
    outer_legend(axes)
    return figure


def sound_figure(inspection: Inspection) -> Figure | None:
    """The gradients' spectrum, the acoustic response, and the sound that the two give."""
    sound = inspection.sound
    if sound is None or sound.level_db is None:
        return None
    response, group = sound.response, max(round(_SOUND_BIN / sound.frequency[1]), 1)
    shown = np.searchsorted(sound.frequency, _HIGHEST_SHOWN) // group * group
    frequency, gradient = sound.frequency[:shown], sound.gradient[:, :shown]
    largest = response.magnitude.max()
    heard = gradient * (response.heard(frequency) / largest) ** 2
    figure, panels = stacked_panels(5.0, [1, 1, 1])
    curves = {
        "gradient (dB)": gradient,
        "response (dB)": (response.at(frequency) / largest) ** 2,
        "A-weighted sound (dB)": heard,
    }
    centres = frequency.reshape(-1, group).mean(axis=1)
    for axes, (label, power) in zip(panels, curves.items(), strict=True):
        binned = power.reshape(3, -1, group).mean(axis=2)
        levels = 10 * np.log10(np.maximum(binned / max(binned.max(), 1e-300), 1e-12))
        for name, level in zip("xyz", levels, strict=True):
            axes.plot(centres, level, color=COLOURS[name], lw=1, label=name)
        for low, high in ((0, response.frequency[0]), (response.frequency[-1], _HIGHEST_SHOWN)):
            axes.axvspan(low, max(low, high), color=COLOURS["norm"], alpha=0.15, lw=0)
        axes.set(ylabel=label, ylim=(-_SOUND_RANGE_DB, 5), xlim=(0, _HIGHEST_SHOWN))
    panels[-1].set_xlabel("frequency (Hz)")
    outer_legend(panels[0])
    return figure


def _time_label(inspection: Inspection) -> str:
    left_out = inspection.sequence.duration - inspection.folded.sequence.duration
    return f"time (s), without {left_out:.4g} s of exact repeats" if left_out else "time (s)"


def stacked_panels(height: float, ratios: list[float]) -> tuple[Figure, list[Axes]]:
    """Fixed margins: a layout engine would draw everything twice."""
    figure = Figure(figsize=(11, height))
    figure.subplots_adjust(0.07, 0.48 / height, 0.91, 1 - 0.12 / height, hspace=0.1)
    panels = figure.subplots(len(ratios), sharex=True, squeeze=False, height_ratios=ratios)[:, 0]
    panels[-1].ticklabel_format(axis="x", useOffset=False)
    for axes in panels:
        few_ticks(axes, 8, 4)
        axes.xaxis.set_visible(axes is panels[-1])
        axes.yaxis.set_label_coords(-0.048, 0.5)
    return figure, list(panels)


def few_ticks(axes: Axes, across: int, up: int) -> None:
    """At most so many intervals on each axis. Ticks take most of the time that a plot does."""
    for axis, count in ((axes.xaxis, across), (axes.yaxis, up)):
        axis.set_major_locator(MaxNLocator(count, steps=[1, 2, 5, 10], min_n_ticks=3))


def outer_legend(axes: Axes) -> None:
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, handlelength=1.2)


def _draw_waveforms(
    gradient_axes: Axes,
    slew_axes: Axes,
    inspection: Inspection,
    lines: Iterable[Polyline],
    span: tuple[float, float],
    time_scale: float,
) -> None:
    limits = inspection.limits
    gradients, slews = [], []
    for line in lines:
        times, gradient = line.times_ns / 1e9, line.gradient / limits.gamma
        widths = np.diff(line.times_ns) / 1e9
        slew = np.diff(gradient) / np.where(widths > 0, widths, limits.raster)
        gradients.append(_outline(times, 1e3 * gradient, span))
        slews.append(_outline(np.repeat(times, 2)[1:-1], np.repeat(slew, 2, axis=1), span))
    for axes, parts, limit, label in (
        (gradient_axes, gradients, 1e3 * limits.gmax, "gradient (mT/m)"),
        (slew_axes, slews, limits.smax, "slew (T/m/s)"),
    ):
        times, *curves = np.hstack(parts)
        for (name, colour), curve in zip(COLOURS.items(), curves, strict=True):
            order = 1 if name == "norm" else 2
            axes.plot(time_scale * times, curve, color=colour, lw=0.8, label=name, zorder=order)
        axes.axhline(limit, color=RED, ls="--", lw=1, label="limit")
        axes.axhline(-limit, color=RED, ls="--", lw=1)
        axes.set_ylabel(label)
    outer_legend(gradient_axes)


def _outline(times: FloatArray, vectors: FloatArray, span: tuple[float, float]) -> FloatArray:
    """Rows of time, x, y, z and norm that look like the input but have few points per pixel."""
    rows = np.vstack([times, vectors, np.linalg.norm(vectors, axis=0)])
    return outline(rows, span, _COLUMNS)


def _draw_events(
    axes: Axes, inspection: Inspection, first: int, stop: int, span: tuple[float, float]
) -> None:
    """RF pulses and ADCs as bars, and the edges of the blocks."""
    sequence = inspection.sequence
    blocks = sequence.blocks
    starts = blocks.start[first:stop]
    for lane, delay, length, rows, colour in (
        (0, sequence.adcs.delay, sequence.adcs.length, blocks.adc, "#57606a"),
        (1, sequence.rf.delay, sequence.rf.length, blocks.rf, "#8250df"),
    ):
        rows = rows[first:stop]
        bars = 1e3 * np.column_stack([starts + delay[rows], length[rows]])
        axes.broken_barh(bars[rows > 0].tolist(), (lane - 0.3, 0.6), color=colour, lw=0)
    if stop - first <= _MOST_BLOCK_MARKS:
        edges = blocks.bounds_ns[first : stop + 1] / 1e9
        axes.vlines(1e3 * edges[(edges >= span[0]) & (edges <= span[1])], -1, 2, "black", lw=0.5)
    axes.set(yticks=[0, 1], yticklabels=["ADC", "RF"], ylim=(-0.6, 1.6))
