"""Plots of a design: its trajectory, one readout against the limits, and one excitation."""

import itertools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from seqdesign.building.sequence.scan import Scan
from seqdesign.building.sequence.schedule import Row
from seqdesign.common.arrays import FloatArray
from seqdesign.report.summary import Summary
from seqdesign.report.validation_figures import (
    COLOURS,
    RED,
    few_ticks,
    outer_legend,
    stacked_panels,
)
from seqdesign.scanners.nuclei import GAMMA

_MOST_POINTS = 150_000
_FAINT = "#9fb3c8"


def trajectory_figure(summary: Summary) -> Figure:
    """All shots; the first beside the curve that was asked for; and the density, if it has one."""
    played = summary.scan.readout.played.acquired[: len(summary.curve.k)]
    match, k_max = summary.density, summary.scan.prescription.image.grid.k_max
    planes = [(0, 1), (0, 2)][: min(played.shape[2], len(k_max)) - 1]
    count = len(planes) + 1 + (match is not None)
    figure = Figure(figsize=(11, min(11 / count, 5)))
    figure.subplots_adjust(0.07, 0.16, 0.98, 0.9, wspace=0.35)
    panels = figure.subplots(1, count)
    for axes in panels:
        few_ticks(axes, 5, 5)
    stride = int(np.ceil(played[..., 0].size / _MOST_POINTS))
    shown = played[::stride] if len(played) > 64 else played[:, ::stride]
    for axes, plane in zip(panels, planes, strict=False):
        axes.add_collection(LineCollection(list(shown[..., plane]), colors=_FAINT, linewidths=0.4))
        axes.plot(*played[0][:, plane].T, color=COLOURS["x"], lw=0.8)
        reach = 1.08 * np.maximum(k_max[list(plane)], np.abs(shown[..., plane]).max(axis=(0, 1)))
        axes.set(xlim=(-reach[0], reach[0]), ylim=(-reach[1], reach[1]))
        _label_plane(axes, plane, "All shots" if len(shown) == len(played) else "Some shots")
    close = panels[len(planes)]
    close.plot(*summary.curve.k[0, :, :2].T, color=COLOURS["y"], lw=0.8, label="asked")
    close.plot(*played[0, :, :2].T, color=COLOURS["x"], lw=0.8, label="played")
    close.legend(fontsize=8, loc="upper right", framealpha=0.9)
    _label_plane(close, (0, 1), "The first shot")
    close.set_adjustable("datalim")
    if match is not None:
        for profile, colour, label in (
            (match.target_profile, COLOURS["y"], "target"),
            (match.achieved_profile, COLOURS["x"], "achieved"),
        ):
            relative = np.where(profile > 0, profile * match.target.size, np.nan)
            panels[-1].semilogy(match.radii, relative, color=colour, label=label)
        panels[-1].set(xlabel="|k| / kmax", ylabel="over the mean")
        panels[-1].set_title("Density", y=1)
        # Powers of ten would load matplotlib's formula parser, which is slow to start.
        panels[-1].yaxis.set_major_formatter("{x:g}")
        low, high = panels[-1].get_ylim()
        subs = (1,) if high > 100 * low else (1, 2, 5)
        panels[-1].yaxis.set_major_locator(LogLocator(subs=subs, numticks=6))
        panels[-1].minorticks_off()
        panels[-1].legend(frameon=False, fontsize=8)
    return figure


def _label_plane(axes: Axes, plane: tuple[int, int], title: str) -> None:
    across, up = (f"k{'xyz'[axis]} (1/m)" for axis in plane)
    axes.set(xlabel=across, ylabel=up, aspect="equal")
    axes.set_title(title, y=1)  # Left to find its place, it would lay out the whole panel again.


def waveform_figure(summary: Summary) -> Figure:
    readout, scan = summary.scan.readout.played, summary.scan
    limits = scan.prescription.profile.limits(GAMMA[scan.prescription.contrast.nucleus])
    steps = np.pad(np.diff(readout.k[0], axis=0), ((1, 1), (0, 0)))
    gradient = steps / (limits.gamma * limits.raster)
    slew = np.diff(gradient, axis=0, prepend=0) / limits.raster
    times = 1e3 * limits.raster * (np.arange(len(gradient)) - 0.5 - readout.window.start)
    figure, panels = stacked_panels(4.0, [1, 1])
    for axes, values, limit, label in (
        (panels[0], 1e3 * gradient, 1e3 * limits.gmax, "gradient (mT/m)"),
        (panels[1], slew, limits.smax, "slew (T/m/s)"),
    ):
        axes.plot(times, np.linalg.norm(values, axis=1), color=COLOURS["norm"], label="norm")
        for name, column in zip("xyz", values.T, strict=False):
            axes.plot(times, column, color=COLOURS[name], lw=0.8, label=name)
        axes.hlines([-limit, limit], times[0], times[-1], color=RED, ls="--", lw=1, label="limit")
        axes.set(ylabel=label, xlim=(times[0], times[-1]))
    outer_legend(panels[0])
    panels[1].set_xlabel("ms from the opening of the first shot's ADC")
    return figure


def diagram_figure(scan: Scan) -> Figure:
    """The first shot's excitation, without the pause that fills TR."""
    repetition = scan.repetition
    raster, gamma = 1e3 * repetition.clock.raster, GAMMA[scan.prescription.contrast.nucleus]
    first = Row(shot=0, train=scan.schedule.image[0].train, opens_volume=True)
    if (weightings := scan.prescription.weightings) is not None:
        first = first._replace(repetition=int(weightings.b_values.argmax()))
    rows = scan.schedule.echoes_of(first)
    cues = [scan.cue(row)._replace(flip_scale=1.0) for row in rows]
    blocks = repetition.blocks(cues)
    starts = raster * np.cumsum([0, *(block.steps for block in blocks)])
    figure, (rf, *gradients, adc) = stacked_panels(5.0, [2, 2, 2, 2, 0.8])
    times, values = [], []
    for block, start in zip(blocks, starts, strict=False):
        if (pulse := block.pulse) is not None:
            span = start + raster * np.linspace(
                pulse.delay, pulse.delay + pulse.steps, len(pulse.signal)
            )
            signal = np.abs(pulse.signal) if np.iscomplexobj(pulse.signal) else pulse.signal
            b1 = np.pad(1e6 * pulse.scale * signal / gamma, 1)
            _fill(rf, np.r_[span[0], span, span[-1]], b1, "#8250df")
        if (window := block.adc) is not None:
            bar = (start + raster * window.delay, 1e3 * window.samples * window.dwell)
            adc.broken_barh([bar], (0, 1), color="#57606a")
        steps, gradient = block.corners()
        times.append(start + raster * steps)
        values.append(1e3 * gradient / gamma)
    for axes, name, column in zip(gradients, "xyz", np.vstack(values).T, strict=True):
        _fill(axes, np.concatenate(times), column, COLOURS[name])
        axes.set_ylabel(f"G{name} (mT/m)")
    for axes, te in itertools.product((rf, *gradients, adc), repetition.echo_times):
        axes.axvline(raster * repetition.to_centre + 1e3 * te, color="black", ls=":", lw=1)
    rf.set_ylabel("RF (µT)")
    label = f"time (ms); dotted lines mark TE, and TR is {1e3 * scan.tr:.6g} ms"
    adc.set(ylabel="ADC", yticks=[], xlim=(0, starts[-1]), xlabel=label)
    return figure


def _fill(axes: Axes, times: FloatArray, values: FloatArray, colour: str) -> None:
    axes.plot(times, values, color=colour, lw=0.8)
    axes.fill_between(times, values, color=colour, alpha=0.2, lw=0)
