"""The shortest winder that joins its neighbours at their own speed."""

import numpy as np

from seqdesign.building.readouts.winders.bridges import shortest_bridge
from seqdesign.building.readouts.winders.free_form import FreeForm
from seqdesign.building.readouts.winders.moves import NO_AREA, Moves, Winder, WinderLimits

_LONGEST = 0.2  # s
_FEWEST_FREE_STEPS = 2  # With fewer there is no edge to choose.


def shortest_winder(
    moves: Moves, limits: WinderLimits, least: int = 0, *, any_shape: bool = False
) -> Winder | None:
    """A winder of at least `least` steps for all shots; None if none has a usable length.

    A bridge is found first. It is often the optimum, and keeps a file small, as shots share its
    shape. With `any_shape`, the projector then finds the shortest winder of all.
    """
    if least <= 1 and (step := _single_step(moves, limits)) is not None:
        return step
    least = max(least, _FEWEST_FREE_STEPS)
    bridge = None if moves.null_moments else shortest_bridge(moves, limits, least)
    if not any_shape:
        return bridge
    # The bridge is only a first guess, as its PNS has not been judged in every shot.
    guess = None if bridge is None else bridge.steps
    return FreeForm(moves, limits).shortest(least, limits.clock.covering(_LONGEST), guess)


def _single_step(moves: Moves, limits: WinderLimits) -> Winder | None:
    """The winder where there is nothing to do, as before a spiral that starts at k = 0 at rest."""
    ends, own = moves.extremes, limits.own
    left = ends.area - (ends.start + ends.end) / 2 * own.raster
    is_steep = own.length(ends.end - ends.start).max() * own.raster > own.max_step_change
    if np.abs(left).max() > NO_AREA or is_steep or moves.null_moments:
        return None
    gradient = np.stack([ends.start, ends.end], axis=1)[: moves.shots]
    return Winder(np.array([0.0, 1.0]), gradient, np.zeros(2))
