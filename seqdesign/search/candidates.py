"""Trying families and their settings against the proxy."""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from seqdesign.building.readouts.shots import playable
from seqdesign.building.trajectories.family import Curve, Family
from seqdesign.building.trajectories.uneven_stack import in_volume
from seqdesign.common import progress
from seqdesign.common.errors import SeqDesignError
from seqdesign.scanners.limits import Limits
from seqdesign.search.proxy import Proxy
from seqdesign.search.volume_cost import VolumeCost


@dataclass(frozen=True)
class Trial:
    """A family's curve as the scanner would play it, and the proxy's SNR for it."""

    family: Family
    curve: Curve
    proxy_db: float


@dataclass(frozen=True)
class Range:
    """Where a setting is searched, and the factor by which it is first varied."""

    low: float
    high: float
    factor: float


def played(curve: Curve, limits: Limits) -> Curve:
    """`curve` as the scanner would play it: projected onto the limits where it breaks them."""
    readout = playable(
        curve.k,
        limits,
        pinned=curve.pinned,
        starts_at_rest=curve.starts_at_rest,
        ends_at_rest=curve.ends_at_rest,
    )
    return replace(curve, k=readout.acquired)


@dataclass(frozen=True)
class Bench:
    """The conditions that all candidates share: a quick estimate of the SNR, and the limits."""

    proxy: Proxy | VolumeCost
    limits: Limits

    def trial(self, family: Family) -> Trial:
        grid, random = self.proxy.grid, np.random.default_rng(family.seed)
        curve = in_volume(family, grid, stack=False).curve(grid, self.limits, random)
        # A re-timed curve lacks only its ramps, and a volume has too many shots to add them twice.
        if grid.dims == 2 or curve.choices.get("method") != "retime":
            curve = played(curve, self.limits)
        return Trial(family, curve, self.proxy.snr_db(curve.k))

    def trials(self, families: Sequence[Family], executor: Executor) -> list[Trial | None]:
        """None stands for a family that cannot be played in these shots and this readout."""
        return list(executor.map(self._attempt, families))

    def _attempt(self, family: Family) -> Trial | None:
        try:
            return self.trial(family)
        except SeqDesignError:
            return None

    def tuned(
        self, start: Trial, ranges: Mapping[str, Range], rounds: int, executor: Executor
    ) -> Trial:
        """The best trial met while climbing from `start`.

        Each round varies every setting up and down, all at once for the executor, and then tries
        the top of the parabolas through the results, at its full distance and at half.
        """
        best, spans = start, np.log([each.factor for each in ranges.values()])

        def moved(family: Family, shifts: np.ndarray) -> Family:
            values = {
                key: round(min(max(getattr(family, key) * factor, each.low), each.high), 3)
                for (key, each), factor in zip(ranges.items(), np.exp(shifts).tolist(), strict=True)
            }
            return family.model_copy(update=values)

        with progress.task("Tuning the spiral", rounds) as advance:
            for _ in range(rounds):
                shifts = np.r_[np.diag(spans), -np.diag(spans)]
                around = self.trials([moved(best.family, shift) for shift in shifts], executor)
                gains = [each.proxy_db - best.proxy_db if each else -3.0 for each in around]
                tops = np.array(list(map(_parabola_top, gains, gains[len(spans) :])))
                leaps = [moved(best.family, share * tops * spans) for share in (1, 0.5)]
                found = [best, *around, *self.trials(leaps, executor)]
                best = max(filter(None, found), key=lambda trial: trial.proxy_db)
                spans = spans * np.clip(np.abs(tops), 0.5, 1)
                advance(1)
        return best


def _parabola_top(up: float, down: float) -> float:
    """Where, from −2 to 2, a function that gains `up` at 1 and `down` at −1 should peak."""
    if up + down >= 0:
        return math.copysign(2, up - down) if up != down else 0
    return min(max((down - up) / (2 * (up + down)), -2), 2)
