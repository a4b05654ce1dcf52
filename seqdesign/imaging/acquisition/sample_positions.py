"""Where and when the samples of written files are taken, for kspace.npz."""

from collections.abc import Sequence

import numpy as np

from seqdesign.common import progress
from seqdesign.common.arrays import Array, FloatArray, IntArray
from seqdesign.common.grid import Grid
from seqdesign.formats.gradient_response import GradientResponse
from seqdesign.formats.kspace import COUNTERS, FLAGS, MARKS, KSpace
from seqdesign.formats.pulseq.kspace import Acquisition, AdcTable, acquisitions
from seqdesign.formats.pulseq.reader import SequenceFile
from seqdesign.imaging.acquisition.playback import k_error
from seqdesign.imaging.solvers.density import density_weights

_PREDICTED_AT_ONCE = 2_000_000  # samples


def locate(
    sequences: Sequence[SequenceFile],
    grid: Grid,
    is_stack: bool,
    frames: int = 1,
    response: GradientResponse | None = None,
) -> KSpace:
    """The k, the times, the density weights and the counters of every readout of a design.

    Args:
        sequences: The design's files, in playing order.
        is_stack: The volume is a stack of one 2D trajectory, so its weights are found in 2D.
        frames: After how many repetitions the shots repeat.
        response: A gradient response, with which the k that is really played is added.
    """
    rows: dict[tuple[object, ...], int] = {}
    distinct_events: list[Acquisition] = []
    index, labels, places, sets_gain = [], [], [], []
    for number, sequence in enumerate(sequences):
        gain_readouts = sequence.number("ReceiveGainReadouts") or 0
        for place, event in enumerate(acquisitions(sequence)):
            label = [event.labels.get(name, 0) for name in (*COUNTERS.values(), *FLAGS.values())]
            shot, partition, _, echo, _, repetition, _, *flags = label
            key = (number, shot, partition, echo, repetition % frames, *flags)
            if rows.setdefault(key, len(rows)) == len(distinct_events):
                distinct_events.append(event)
                places.append((number, place))
            index.append(rows[key])
            labels.append(label + [event.labels.get(name, 0) for name in MARKS.values()])
            sets_gain.append(place < gain_readouts)
    names = {**dict.fromkeys(COUNTERS, np.int32), **dict.fromkeys(FLAGS | MARKS, np.bool_)}
    columns = zip(names.items(), np.array(labels).T, strict=True)
    small = {name: column.astype(dtype) for (name, dtype), column in columns}

    k = np.zeros((len(distinct_events), distinct_events[0].samples, 3))
    times = np.zeros(k.shape[:2])
    with progress.task("Locating the samples", len(distinct_events)) as advance:
        for row, event in enumerate(distinct_events):
            if not event.labels.get("NOISE"):
                k[row], times[row] = event.k, event.times - (event.excitation_time or 0)
            advance(1)
    skipped = round(sequences[0].number("NavigatorSamples") or 0)
    weights = np.zeros(k.shape[:2], np.float32)
    keys = np.array(list(rows))
    weights[:, skipped:] = _weights(k[:, skipped:], keys, grid, is_stack)
    small |= {
        "receive_gain": np.array(sets_gain),
        "dwell": np.array(distinct_events[0].dwell),
        "fov": np.array(grid.fov),
        "matrix": np.array(grid.matrix),
        "navigator_samples": np.array(skipped),
    }
    distinct = {"k": k, "times": times, "weights": weights}
    if response is not None:
        distinct["k_predicted"] = _predicted(
            k, sequences, np.array(places), times[:, -1] > 0, response
        )
    return KSpace(distinct, np.array(index), small)


def _predicted(
    k: FloatArray,
    sequences: Sequence[SequenceFile],
    places: IntArray,
    is_excited: Array,
    response: GradientResponse,
) -> FloatArray:
    """`k` as gradients of this response play it. `places` has each row's file and ADC."""
    predicted, samples = k.copy(), k.shape[1]
    for number, sequence in enumerate(sequences):
        adcs, rows = AdcTable(sequence), np.flatnonzero((places[:, 0] == number) & is_excited)
        for batch in np.array_split(rows, 1 + rows.size * samples // _PREDICTED_AT_ONCE):
            own = places[batch, 1]
            times = np.concatenate([np.zeros(0), *map(adcs.times, own)])
            error = k_error(adcs, np.repeat(own, samples), times, response)
            predicted[batch] += error[:, :3].reshape(-1, samples, 3)
    return predicted


def _weights(k: Array, keys: IntArray, grid: Grid, is_stack: bool) -> Array:
    """Density weights, computed once a frame: all partitions and echoes of a shot share them."""
    _, shots, _, _, frames, *flags = keys.T
    dims, is_imaging = 2 if is_stack else grid.dims, ~np.any(flags, axis=0)
    weights, plane = np.zeros(k.shape[:2], np.float32), Grid(grid.fov[:dims], grid.matrix[:dims])
    with progress.task("Weighing the samples"):
        for frame in np.unique(frames[is_imaging]):
            rows = np.flatnonzero(is_imaging & (frames == frame))
            _, first, copy_of = np.unique(shots[rows], return_index=True, return_inverse=True)
            found = density_weights(k[rows[first], :, :dims].reshape(-1, dims), plane)
            weights[rows] = found.reshape(len(first), -1)[copy_of]
    return weights
