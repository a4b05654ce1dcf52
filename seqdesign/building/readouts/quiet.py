"""A curve that takes longer than its family planned, and makes as little sound as it can.

What may change depends on the curve:

    a re-timed one keeps its path, and runs faster here and slower there;
    a projected one is reshaped as well, by a fraction of a Nyquist step;
    an EPI takes another echo spacing, and a constant gradient gets weaker.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from seqdesign.building.readouts.curves import family_curve, play
from seqdesign.building.readouts.spec import ReadoutSpec, family_limits
from seqdesign.building.trajectories.cartesian import Cartesian
from seqdesign.building.trajectories.family import Curve
from seqdesign.building.waveforms.demand import Demand
from seqdesign.building.waveforms.sound_energy import SoundEnergy
from seqdesign.building.waveforms.warping.search import quietest_run
from seqdesign.building.waveforms.warping.warp import path_through
from seqdesign.common import progress
from seqdesign.common.arrays import FloatArray, IntArray
from seqdesign.common.errors import InfeasibleError, InputError
from seqdesign.formats.acoustic_response import acoustic_response_of
from seqdesign.scanners.limits import Limits
from seqdesign.scanners.sound import AcousticResponse

_SPENT = 0.98  # of the time allowed. An ADC of whole dwells may fill the longer readout better.
_MOST_SPACINGS = 24
_STARTS = 6  # of the search for a timing, shared among the distinct timings
_MOST_CHECKED = 16  # of the shots that share a timing. The projection sees to the others.
_SAME_TIMING = 1e-6  # of a shot's size
_COMPARED_SAMPLES = 48
_RESHAPING_ROUNDS = 10
_COUPLING = 1.0  # ADMM's ρ, against a weight of 1 on the distance
_CG_STEPS = 25
_LEEWAY = 0.2  # Nyquist steps, rms. A curve that moves by no more keeps its image.


def response_for_quiet(spec: ReadoutSpec) -> AcousticResponse:
    if (response := acoustic_response_of(spec.profile)) is None:
        raise InputError(
            f"trajectory.quiet: {spec.profile.name} has no acoustic_response, so its loud "
            "frequencies are unknown. To measure one, play a slow frequency sweep of known "
            "amplitude on each axis, record it with a microphone in the bore, and divide the "
            "sound's spectrum by the gradient's. Save that as a table of frequency_hz and "
            "response, and name it under [limits] as acoustic_response."
        )
    return response


def most_steps(spec: ReadoutSpec, curve: Curve) -> int:
    """The raster steps that `trajectory.quiet` allows in place of those of `curve`."""
    return math.floor((curve.k.shape[1] - 1) * (1 + _SPENT * spec.shaping.quiet))


def quietest_curve(
    spec: ReadoutSpec, curve: Curve, limits: Limits, steps: int, response: AcousticResponse
) -> Curve:
    """`curve` in at most `steps`, for the projection onto `limits`."""
    if curve.echo_spacing:
        candidates = [curve, *_other_spacings(spec, curve, limits, steps)]
        return min(candidates, key=lambda each: _energy(each.k[:1], limits, response))
    if curve.line_duration or _is_straight(curve):
        return slowed(spec, curve, limits, steps)
    can_retime = not spec.shaping.fixes_timing
    if curve.is_retimed and can_retime:
        return _retimed(curve, limits, steps, response)

    before, leeway = play(spec, curve, limits), _LEEWAY * float(spec.curve_grid.k_step.min())
    starts = [(slowed(spec, curve, limits, steps), max(before.distance, leeway))]
    if can_retime:
        retimed = _retimed(replace(curve, k=before.acquired), limits, steps, response)
        starts.append((replace(retimed, is_retimed=False), leeway))
    reshaped = (_reshaped(spec, start, limits, distance, response) for start, distance in starts)
    return min(reshaped, key=lambda each: _energy(each.k, limits, response))


def slowed(spec: ReadoutSpec, curve: Curve, limits: Limits, steps: int) -> Curve:
    """`curve`, slowed evenly to `steps` or a little less. Pinned points stay on samples."""
    old = curve.k.shape[1] - 1
    if isinstance(spec.family, Cartesian) and curve.line_duration:
        return _longer_lines(spec, curve, limits, steps / old)
    if curve.echo_spacing:
        return next(_other_spacings(spec, curve, limits, steps), curve)
    pinned = _moved(curve.pinned, old, steps)
    if _is_straight(curve):
        marks = np.array([curve.pinned or (0,), pinned or (0,)])[:, 0]
        places = marks[0] + (np.arange(steps + 1) - marks[1]) * old / steps
    else:
        places = np.interp(
            np.arange(steps + 1), sorted({0, *pinned, steps}), sorted({0, *curve.pinned, old})
        )
    index = np.clip(places.astype(np.int64), 0, old - 1)
    share = (places - index)[:, None]
    k = curve.k[:, index] * (1 - share) + curve.k[:, index + 1] * share
    return _with_shots(replace(curve, is_retimed=False), k, limits)


def _with_shots(curve: Curve, k: FloatArray, limits: Limits) -> Curve:
    steps = k.shape[1] - 1
    choices = curve.choices | {"readout_ms": round(steps * limits.raster * 1e3, 6)}
    pinned = _moved(curve.pinned, curve.k.shape[1] - 1, steps)
    return replace(curve, k=k, pinned=pinned, choices=choices)


def _moved(samples: tuple[int, ...], old_steps: int, steps: int) -> tuple[int, ...]:
    return tuple(round(sample * steps / old_steps) for sample in samples)


def _is_straight(curve: Curve) -> bool:
    return bool(np.abs(np.diff(curve.k, 2, axis=1)).max() < 1e-9) and not curve.starts_at_rest


def _energy(k: FloatArray, limits: Limits, response: AcousticResponse) -> float:
    energy = SoundEnergy(response, limits.raster, k.shape[1] - 1)
    return sum(energy(np.diff(shot, axis=0)) for shot in k)


def _longer_lines(spec: ReadoutSpec, curve: Curve, limits: Limits, factor: float) -> Curve:
    """Cartesian lines at the longest dwell that is at most `factor` times theirs."""
    assert isinstance(spec.family, Cartesian) and curve.line_duration
    if spec.shaping.dwell_us:
        return curve
    unit_ms = spec.family.samples(spec.curve_grid) * spec.profile.adc_raster_us / 1e3
    readout_ms = math.floor(1e3 * curve.line_duration * factor / unit_ms + 1e-9) * unit_ms
    family = spec.family.model_copy(update={"readout_ms": readout_ms})
    return family_curve(replace(spec, family=family), limits)


def _other_spacings(spec: ReadoutSpec, curve: Curve, limits: Limits, steps: int) -> Iterator[Curve]:
    """The EPI at longer echo spacings, from the longest that fits in `steps` downwards."""
    longest = curve.echo_spacing * steps // (curve.k.shape[1] - 1)
    spacings = np.unique(np.linspace(curve.echo_spacing, longest, _MOST_SPACINGS).round())
    for spacing in reversed(spacings[1:]):
        keys = {"echo_spacing_us": spacing * limits.raster * 1e6, "shots": len(curve.k)}
        family = spec.family.model_copy(update=keys | {"readout_ms": None})
        with suppress(InfeasibleError):
            other = family_curve(replace(spec, family=family), limits)
            if other.k.shape[1] - 1 <= steps:
                yield other


def _retimed(curve: Curve, limits: Limits, steps: int, response: AcousticResponse) -> Curve:
    """The same paths at their quietest timing. Where none is found, they are slowed evenly."""
    old = curve.k.shape[1] - 1
    anchors = tuple(sorted(set(curve.pinned) - {0, old}))
    arrivals = np.array([*_moved(anchors, old, steps), steps], dtype=float)
    demand = Demand(family_limits(limits), curve.starts_at_rest, curve.ends_at_rest)
    k, groups = np.empty((len(curve.k), steps + 1, curve.k.shape[2])), _sharing_a_timing(curve.k)
    is_legal = True
    with progress.task("Quietening the readout", len(groups)) as advance:
        for group in groups:
            checked = group[:: math.ceil(len(group) / _MOST_CHECKED)]
            path = path_through(curve.k[checked], demand, anchors)
            places = quietest_run(path, arrivals, response, math.ceil(_STARTS / len(groups)))
            if places is None:
                is_legal = False
                places = np.interp(np.arange(steps + 1), np.r_[0, arrivals], np.r_[0, path.marks])
            k[group] = path_through(curve.k[group], demand).at(places)
            advance(1)
    # The spline passes up to an eighth of a slew step beside its samples.
    k[:, _moved(curve.pinned, old, steps)] = curve.k[:, curve.pinned]
    return _with_shots(replace(curve, is_retimed=is_legal), k, limits)


def _sharing_a_timing(k: FloatArray) -> list[IntArray]:
    """The indices of the shots, grouped with their turned, scaled and shifted copies."""
    picks = np.unique(np.linspace(0, k.shape[1] - 1, _COMPARED_SAMPLES).astype(np.int64))
    outlines = k[:, picks] - k[:, :1]
    outlines /= np.maximum(np.linalg.norm(outlines, axis=(1, 2), keepdims=True), 1e-300)
    groups, left = [], np.arange(len(k))
    while len(left):
        basis, sizes, _ = np.linalg.svd(outlines[left[0]], full_matrices=False)
        basis = basis[:, sizes > _SAME_TIMING / 10]
        misses = outlines[left] - basis @ (basis.T @ outlines[left])
        is_copy = np.linalg.norm(misses, axis=(1, 2)) < _SAME_TIMING
        groups.append(left[is_copy])
        left = left[~is_copy]
    return groups


def _reshaped(
    spec: ReadoutSpec, curve: Curve, limits: Limits, distance: float, response: AcousticResponse
) -> Curve:
    """Solve, for all shots s together:

        minimise sound(s)  such that  s is playable,  rms |s − curve| ≤ distance

    It is convex. ADMM alternates between the projection and the least squares of the sound, whose
    weight is steered so that the distance is just used up. Bands are left to the last projection.
    """
    target, freer = curve.k, replace(limits, bands=())
    pinned = list(curve.pinned)

    def projected(k: FloatArray) -> FloatArray:
        k[:, pinned] = target[:, pinned]
        return play(spec, replace(curve, k=k), freer).acquired

    def squared_distance(k: FloatArray) -> float:
        return float(np.sum((k - target) ** 2)) / target[..., 0].size

    nearest = shots = projected(target.copy())
    least = squared_distance(nearest)
    if (spare := distance**2 - least) <= 1e-3 * distance**2:
        return replace(curve, k=nearest)
    energy = SoundEnergy(response, limits.raster, target.shape[1] - 1)

    def louder(k: FloatArray) -> FloatArray:
        """Half the derivative of the energy by k."""
        return -np.diff(energy.slope(np.diff(k, axis=1)), axis=1, prepend=0, append=0)

    # A first step of this weight down the sound's slope would use up the spare distance.
    weight = math.sqrt(spare * target[..., 0].size / max(np.sum(louder(nearest) ** 2), 1e-300))
    smooth, lag = nearest, (target - nearest) / _COUPLING
    with progress.task("Quietening the readout", _RESHAPING_ROUNDS) as advance:
        for _ in range(_RESHAPING_ROUNDS):
            system = LinearOperator(
                (target.size,) * 2,
                lambda x, w=weight: (
                    (1 + _COUPLING) * x + w * louder(x.reshape(target.shape)).ravel()
                ),
                dtype=float,
            )
            right = (target + _COUPLING * (shots - lag)).ravel()
            smooth = cg(system, right, smooth.ravel(), rtol=1e-7, maxiter=_CG_STEPS)[0].reshape(
                target.shape
            )
            shots = projected(smooth + lag)
            lag += smooth - shots
            used = max(squared_distance(shots) - least, 1e-300)
            weight *= np.clip(spare / used, 0.5, 2.0)
            advance(1)
    # Every blend of two playable curves is playable, and the squared distance is convex.
    share = min(spare / used, 1.0)
    return replace(curve, k=nearest + share * (shots - nearest))
