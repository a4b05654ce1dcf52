"""How many coils a preview simulates when the user has not said."""

from math import ceil, prod

from seqdesign.common.grid import Grid
from seqdesign.imaging.simulation.scene import MAX_COIL_VOXELS
from seqdesign.imaging.simulation.settings import PreviewSettings

RING_COILS = 8
"""One ring of the simulated array. A volume gets two, as one cannot unfold along z."""
MULTIBAND_COILS = 32
"""Multiband scans are made with such head coils."""
_MOST_FOR_ONE_RING = 3
"""Beyond this acceleration, one ring amplifies the noise too much to be typical."""
_MODEST_COIL_VOXELS = 2**24
"""More voxels × coils take gigabytes, so a large volume gets only the coils that it needs."""
_LEAST_COILS_PER_FOLD = 2


def with_default_coils(
    settings: PreviewSettings, acceleration: float, grid: Grid, bands: int = 1
) -> PreviewSettings:
    """The settings, with coils to unfold a regular `acceleration` unless they give their own."""
    if acceleration * bands == 1 or _gives_coils(settings):
        return settings
    coils = RING_COILS
    if grid.dims == 3 or acceleration > _MOST_FOR_ONE_RING:
        coils = 2 * RING_COILS
    if bands > 1:
        coils = MULTIBAND_COILS
    voxels = prod(grid.matrix)
    modest = max(_MODEST_COIL_VOXELS // voxels, ceil(_LEAST_COILS_PER_FOLD * acceleration))
    allowed = max(MAX_COIL_VOXELS // voxels, 1)
    return settings.model_copy(update={"coils": min(coils, modest, allowed)})


def coil_notes(
    asked: PreviewSettings, acceleration: float, coils: int, bands: int = 1
) -> list[str]:
    """What a regular `acceleration` and `bands` mean for a preview that simulated `coils`."""
    if bands > 1:
        fact = f"Each pulse excites {bands} slices at once"
        if coils < bands * acceleration:
            return [f"{fact}, which {coils} coil(s) cannot separate. Raise --coils."]
        if _gives_coils(asked):
            return []
        return [f"{fact}, so {coils} coils are simulated to separate them. Set --coils for yours."]
    if acceleration == 1:
        return []
    fact = f"The scan is accelerated {acceleration:g}-fold by skipping lines"
    if coils == 1:
        return [f"{fact}, and the preview has one coil, so the picture is folded. Raise --coils."]
    if _gives_coils(asked):
        return []
    return [f"{fact}, so the preview simulates {coils} coils to unfold it. Set --coils for yours."]


def _gives_coils(settings: PreviewSettings) -> bool:
    has_maps = settings.coil_maps is not None or settings.from_recon is not None
    return has_maps or "coils" in settings.model_fields_set
