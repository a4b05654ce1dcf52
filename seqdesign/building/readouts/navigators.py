"""Lines without blips, from which an EPI's ghost is corrected."""

from dataclasses import replace

import numpy as np

from seqdesign.building.readouts import margins
from seqdesign.building.trajectories.family import Curve
from seqdesign.building.waveforms.trapezoid import shortest_trapezoid
from seqdesign.common.errors import InputError
from seqdesign.scanners.limits import Limits

INLINE_LINES = 3


def with_navigators(curve: Curve, inline: bool, limits: Limits) -> Curve:
    """`curve` with a whole train without blips as a last shot, or with a few before each shot.

    Inline, they share the shot's ADC, as interpreters have crashed on ADCs of two lengths.
    """
    if curve.navigator is None:
        raise InputError('exam.navigators: only kind = "epi" has them. Remove it.')
    if not inline:
        return replace(curve, k=np.concatenate([curve.k, curve.navigator[None]]))
    spacing = curve.echo_spacing
    line = curve.navigator[: spacing + 1]
    # An odd number of lines, there and back, that ends where the train begins.
    lines = np.concatenate([line[:: 1 if n % 2 else -1][:-1] for n in range(INLINE_LINES)])
    moves = curve.k[:, 0] - line[0]
    gentle = replace(limits, pns_limit=margins.NAVIGATOR_PNS * limits.pns_limit)
    timing = shortest_trapezoid(moves, gentle)
    shares = np.append(0, np.cumsum(timing.samples()))[:-1] / timing.area
    lead = [
        np.broadcast_to(lines, (len(moves), *lines.shape)),
        line[0] + moves[:, None] * shares[:, None],
    ]
    k = np.concatenate([*lead, curve.k], axis=1)
    added = k.shape[1] - curve.k.shape[1]
    return replace(curve, k=k, pinned=tuple(index + added for index in curve.pinned))
