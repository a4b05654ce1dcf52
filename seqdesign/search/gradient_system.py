"""The scanner's gradient response, as a linear map from a nominal curve to the played one."""

from dataclasses import dataclass

from seqdesign.common.arrays import FloatArray
from seqdesign.formats.gradient_response import GradientResponse, read_response
from seqdesign.imaging.acquisition.playback import played_curve
from seqdesign.imaging.simulation.settings import PreviewSettings


@dataclass(frozen=True)
class GradientSystem:
    """For curves with a point every `raster` s. Without a `response` it is perfect."""

    raster: float
    response: GradientResponse | None = None

    @classmethod
    def of(cls, raster: float, settings: PreviewSettings) -> "GradientSystem":
        return cls(raster, None if settings.girf is None else read_response(settings.girf))

    def played(self, k: FloatArray) -> FloatArray:
        """The k that is really played for the nominal `k`, both (shots, samples, dims) in 1/m."""
        return k if self.response is None else played_curve(k, self.raster, self.response)

    def carried_back(self, gradient: FloatArray) -> FloatArray:
        """The adjoint: from a cost's derivative by the played curve to that by the nominal."""
        if self.response is None:
            return gradient
        return played_curve(gradient, self.raster, self.response, adjoint=True)
