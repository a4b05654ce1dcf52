"""The scanner's gradient response as a search meets it: a linear map between curves."""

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
        """Where the samples really lie. A reconstruction with the response knows that too."""
        return k if self.response is None else played_curve(k, self.raster, self.response)

    def carried_back(self, gradient: FloatArray) -> FloatArray:
        """From a cost's gradient for the played curve, that for the nominal one."""
        if self.response is None:
            return gradient
        return played_curve(gradient, self.raster, self.response, adjoint=True)
