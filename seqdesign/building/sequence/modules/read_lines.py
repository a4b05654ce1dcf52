"""The module that plays an EPI line by line, with the labels by which a console sorts it."""

import numpy as np

from seqdesign.building.readouts.readout import Readout
from seqdesign.building.readouts.trapezoid_train import NAVIGATORS
from seqdesign.building.readouts.winders.trapezoids import trapezoid
from seqdesign.building.sequence.blocks import Adc, Block, Gradient
from seqdesign.building.sequence.gaps import Gap, Lobe
from seqdesign.building.sequence.modules.module import Cue
from seqdesign.building.sequence.modules.read import Read
from seqdesign.building.sequence.schedule import Purpose
from seqdesign.common.grid import Grid
from seqdesign.scanners.limits import Limits


def line_numbers(readout: Readout, grid: Grid) -> list[int]:
    """The label LIN of each line. The highest is always the matrix's last."""
    steps = np.rint(readout.lines / grid.k_step[1]).astype(int)
    return list((steps - steps.max() + grid.matrix[1] - 1).tolist())


class ReadLines(Read):
    """Three navigators at ky = 0, a winder to the first line, and the lines. It joins no winder.

    The navigators run backwards, forwards and backwards, so the first line runs forwards.
    `limits` are those of the winder.
    """

    can_join = False

    def __init__(self, readout: Readout, grid: Grid, limits: Limits) -> None:
        assert readout.lobe is not None
        self.readout, self._lobe, lines = readout, readout.lobe, readout.lines
        lobe, raster, numbers = readout.lobe, readout.clock.raster, line_numbers(readout, grid)
        centre = int(np.abs(lines).argmin())
        self._x = {
            sign: Gradient(sign * lobe.gradient * np.array([0, 1, 1, 0]), lobe.timing.corners())
            for sign in (1, -1)
        }
        self._plain = [
            self._line(n - NAVIGATORS, None, NAV=1, LIN=numbers[centre], AVG=n // (NAVIGATORS - 1))
            for n in range(NAVIGATORS)
        ]
        if winder := trapezoid(np.array([[0, lines[0], 0]]), (0, 0), limits, readout.clock):
            self._plain.append(Lobe(winder, "preparation", 0).block(0, 0))
        to_first_line = sum(block.steps for block in self._plain)
        blip = (lines[1] - lines[0]) / (lobe.half_blip * raster)
        blips = {ends: self._half_blips(blip, *ends) for ends in ((0, 1), (1, 1), (1, 0))}
        self._plain += [
            self._line(n, blips[int(n > 0), int(n < len(lines) - 1)], NAV=0, LIN=number, AVG=0)
            for n, number in enumerate(numbers)
        ]
        self.steps = sum(block.steps for block in self._plain)
        to_echo = lobe.adc_delay + lobe.sampling.times[readout.echo] / raster
        self.centre = to_first_line + centre * lobe.timing.steps + to_echo
        reach = lobe.gradient * lobe.timing.area * raster / 2
        self.k_start = np.array([[reach, 0, 0]])
        self.k_end = np.array([[reach if len(lines) % 2 else -reach, lines[-1], 0]])

    def blocks(self, cue: Cue, before: Gap, after: Gap) -> list[Block]:
        if cue.row.purpose is Purpose.DUMMY:
            return [block._replace(labels={}) for block in self._plain]
        sampling = self._lobe.sampling
        adc = Adc(sampling.samples, sampling.dwell, self._lobe.adc_delay, cue.phase % (2 * np.pi))
        return [block._replace(adc=adc) if block.labels else block for block in self._plain]

    def _line(self, number: int, y: Gradient | None, **labels: int) -> Block:
        is_reversed = number % 2
        gradients = (self._x[-1 if is_reversed else 1], y, None)
        labels |= {"REV": is_reversed, "SEG": is_reversed}
        return Block("readout", self._lobe.timing.steps, gradients, labels=labels)

    def _half_blips(self, peak: float, ends_one: int, starts_one: int) -> Gradient:
        half, steps = self._lobe.half_blip, self._lobe.timing.steps
        times = np.array([0.0, half, steps - half, steps])
        return Gradient(peak * np.array([ends_one, 0, 0, starts_one]), times)
