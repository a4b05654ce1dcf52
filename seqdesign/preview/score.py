"""The preview's headline figure straight from arrays, for searches among trajectories."""

from seqdesign.acquisition.samples import AdcTrace, gather
from seqdesign.common.arrays import FloatArray
from seqdesign.preview.experiment import Experiment
from seqdesign.preview.scene import Scene
from seqdesign.preview.settings import PreviewSettings
from seqdesign.recon.metrics import snr_db


def score(
    k: FloatArray, times: FloatArray, dwell: float, scene: Scene, settings: PreviewSettings
) -> float:
    """The `snr_db` that a file with these samples would get from the preview of `scene`.

    k is (shots, samples, dims) in 1/m; `times` is (samples,), in s since the excitation.
    """
    samples = gather((AdcTrace(shot, times, dwell) for shot in k), scene.coarse.grid)
    experiment = Experiment.of(scene, samples, settings)
    return snr_db(scene.coarse.image, experiment.run(experiment.cases[-1]).image)
