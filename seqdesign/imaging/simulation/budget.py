"""The error budget: what each cause costs the realistic image, and what to change.

A reconstruction for each cause would take several times the preview. So each one's error is taken
from a gridded image of the change that it makes to the data. The errors of the causes that were
simulated are then scaled to add up to those of the preview's own two images.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from seqdesign.common.arrays import Array, FloatArray
from seqdesign.common.errors import InputError
from seqdesign.imaging.acquisition.lines import has_every_line
from seqdesign.imaging.acquisition.playback import typical_response
from seqdesign.imaging.recon.reconstruction import ImageModel, Maps, is_fully_sampled
from seqdesign.imaging.simulation.experiment import Experiment
from seqdesign.imaging.simulation.signal import Effect
from seqdesign.imaging.solvers.problem import norm
from seqdesign.scanners.limits import PROTON_GAMMA

MOST_PULSES = 4000
"""With more RF pulses the phase graph is slow, so it is run only for effects that are on."""
REMEDIES = {
    "undersampling": "More shots, longer readouts or more coils.",
    "noise": "More ADC time: averages, or more shots.",
    "phases": "Make the receiver follow the RF phase, rephase the slice, and check ADC offsets.",
    "t2star": "A shorter TE, or shorter readouts in more shots.",
    "off_resonance": "Shorter readouts, a better shim, or a calibration scan for a field map.",
    "gradients": "Reconstruct with a measured gradient response: seqdesign recon --girf.",
    "fat": "Fat saturation, or shorter readouts.",
    "transient": "More dummy shots, a smaller flip, a longer TR, or stronger spoilers.",
    "concomitant": "Stay near the isocentre, or use weaker gradients.",
}


@dataclass(frozen=True)
class BudgetRow:
    """One row of the budget.

    Attributes:
        db: What removing this cause would gain or, if it is `assumed`, what adding it would lose.
        assumed: The cause is not in the realistic image, as it rests on an assumption.
    """

    db: float
    assumed: bool
    remedy: str


@dataclass(frozen=True)
class Budget:
    """What each cause of error costs the realistic image.

    The gradients' cost is also split in two, as a slight zoom is far less visible than artefacts.

    Attributes:
        costs: A row for each cause, by its name in `REMEDIES`.
        zoom_percent: By how much the gradients' errors shrink the image along each axis.
        artefact_db: The gradients' cost without that zoom.
    """

    costs: dict[str, BudgetRow]
    zoom_percent: tuple[float, ...]
    artefact_db: float


def error_budget(experiment: Experiment, ideal: float, realistic: float) -> Budget:
    """Share the error out among its causes, given the two images' squared errors."""
    scene, samples, simulator = experiment.scene, experiment.samples, experiment.simulator
    sequence_effects = simulator.sequence_effects
    assert sequence_effects is not None
    layer = replace(scene.coarse, coils=None)
    model = ImageModel(samples, layer.grid, Maps(), experiment.density)

    def signal(*effects: Effect, k: FloatArray = samples.k, image: Array = layer.image) -> Array:
        return simulator.signal(replace(layer, image=image), effects, k, 1e-3)

    def error(values: Array, against: Array) -> float:
        return norm(model.gridded(values - against)) ** 2

    clean = signal()
    noise = [_noise_error(experiment, clean[0], experiment.noise(late)) for late in (False, True)]
    base = {"phases": min(error(clean * sequence_effects.gain(), clean), ideal)}
    base["noise"] = min(noise[0], 0.95 * (ideal - base["phases"]))
    base["undersampling"] = ideal - base["phases"] - base["noise"]
    if has_every_line(sequence_effects.scan.readouts, layer.grid) and is_fully_sampled(
        experiment.density, layer.grid
    ):
        # What is left is detail beyond the matrix and the prior's bias. More shots mend neither.
        base["undersampling"] = 0.0

    errors: dict[str, float] = dict.fromkeys(("t2star", "off_resonance"), 0.0)
    for effect in ("t2star", "off_resonance"):
        if effect in experiment.effects:
            errors[effect] = error(signal(effect), clean)
    errors["t2star"] += base["noise"] * (noise[1] / noise[0] - 1) if noise[0] else 0

    moved, is_given = experiment.played_error, bool(experiment.played_error.any())
    if not is_given:
        moved = sequence_effects.k_error(typical_response())
    zoom, offset = _zoom(
        samples.k, moved[:, :-1], experiment.density * np.abs(clean[0]) ** 2, layer.grid.k_step
    )
    played = signal(k=samples.k + moved[:, :-1]) * np.exp(-2j * np.pi * moved[:, -1])
    # An offset of all k only tilts the image's phase. The realistic image is scored with that.
    errors["gradients"] = error(played, clean if is_given else signal(k=samples.k + offset))
    artefacts = min(error(played, signal(k=samples.k * (1 + zoom) + offset)), errors["gradients"])

    is_proton = abs(sequence_effects.scan.gamma / PROTON_GAMMA - 1) < 0.01
    is_short = len(sequence_effects.pulses) <= MOST_PULSES
    if "fat" in experiment.effects or (
        is_proton and (is_short or not sequence_effects.pulses.is_spectrally_selective)
    ):
        in_place = layer.image + (simulator.fat_at_echo - 1) * simulator.fat(layer)
        errors["fat"] = error(signal("fat"), signal(image=in_place))
    if "transient" in experiment.effects or (is_proton and is_short):
        errors["transient"] = error(signal("transient"), clean)
    with suppress(InputError):  # At a very low field, it can be too large to simulate.
        errors["concomitant"] = error(signal("concomitant"), clean)

    simulated: set[str] = {"t2star", "off_resonance", *experiment.effects}
    if is_given:
        simulated.add("gradients")
    estimate = sum(value for name, value in errors.items() if name in simulated)
    scale = max(realistic - ideal, 0) / estimate if estimate else 0
    total = max(realistic, ideal, 1e-30)

    def cost(name: str, value: float) -> BudgetRow:
        if name in base or name in simulated:
            left = max(total - value * (1 if name in base else scale), 1e-4 * total)
            return BudgetRow(float(10 * np.log10(total / left)), False, REMEDIES[name])
        return BudgetRow(float(10 * np.log10(1 + value / total)), True, REMEDIES[name])

    found = base | errors
    costs = {name: cost(name, found[name]) for name in REMEDIES if name in found}
    artefact_db = cost("gradients", artefacts).db
    if is_given:  # Against the image with no error from the gradients at all.
        rest = max(total - scale * errors["gradients"], 1e-4 * total)
        artefact_db = float(10 * np.log10(1 + scale * artefacts / rest))
    return Budget(costs, tuple((-100 * zoom).tolist()), artefact_db)


def _noise_error(experiment: Experiment, clean: Array, noise: float) -> float:
    """The noise in a gridded image. A prior removes part of it where the signal is weaker."""
    density = experiment.density
    power = noise**2 * density / experiment.samples.durations
    if not noise or experiment.settings.method in ("gridding", "least_squares"):
        return float(density @ power)
    shell = np.linalg.norm(experiment.samples.k * experiment.scene.coarse.grid.fov, axis=1).astype(
        int
    )
    signal = (np.bincount(shell, np.abs(clean) ** 2) / np.maximum(np.bincount(shell), 1))[shell]
    return float(density @ (power * signal / (power + signal)))


def _zoom(
    k: FloatArray, error: FloatArray, energy: Array, step: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Fit error ≈ zoom · k + offset on each axis, weighted by the signal's energy off centre."""
    weight = np.sqrt(energy * np.minimum(np.linalg.norm(k / step, axis=1), 4))
    fits = [
        np.linalg.lstsq(np.column_stack([along * weight, weight]), wrong * weight)[0]
        for along, wrong in zip(k.T, error.T, strict=True)
    ]
    zoom, offset = np.array(fits).T
    return zoom, offset
