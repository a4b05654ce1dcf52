"""The preview as the page shows it: a rough image soon, and then the one that a report has."""

import base64
import io
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from PIL import Image

from seqdesign.common.arrays import Array
from seqdesign.common.errors import InputError
from seqdesign.common.grid import Grid
from seqdesign.imaging.acquisition.image_scan import read_scan
from seqdesign.imaging.simulation.rough import rough_image
from seqdesign.imaging.simulation.run import preview_scan
from seqdesign.imaging.simulation.settings import PreviewSettings, as_protocol_keys
from seqdesign.report.preview import ERROR_RANGE, budget, titles
from seqdesign.report.spins import measured_rows
from seqdesign.workbench.worker_process import Event

_FLAGS = "This preview has the default settings. The command seqdesign preview takes others."


def preview_events(path: Path, of_design: PreviewSettings | None) -> Iterator[Event]:
    """The event "rough", and then "preview". Anyone else's file gets the default settings."""
    settings = of_design or PreviewSettings()
    # Messages name the flags of the command `preview`. A protocol has keys in their place.
    worded = str if of_design is None else as_protocol_keys
    try:
        scan = read_scan(path, settings)
        yield {"event": "rough", "picture": picture(rough_image(scan, settings), scan.written)}
        preview = preview_scan(scan, settings)
    except InputError as error:
        raise InputError(worded(str(error))) from None
    grid, scored = preview.grid, preview.outcomes[preview.case]
    error_map = picture((scored.image - scored.reference) / ERROR_RANGE, grid, "inferno")
    pictures = [
        {
            "title": f"{titles(preview)[case]}: {outcome.snr_db:.1f} dB, SSIM {outcome.ssim:.3f}",
            "picture": picture(outcome.image, grid),
        }
        for case, outcome in reversed(preview.outcomes.items())
    ]
    pictures += [
        {"title": "Reference", "picture": picture(preview.reference, grid)},
        {"title": f"Error, 0 to {100 * ERROR_RANGE:g} % of the peak", "picture": error_map},
    ]
    yield {
        "event": "preview",
        "pictures": pictures,
        "warnings": [each.message for each in preview.spins if each.status == "warn"],
        "notes": [*map(worded, preview.notes), *([_FLAGS] if of_design is None else [])],
        "measured": measured_rows(preview.measured),
        "budget": [
            {"cause": cause, "db": db, "assumed": assumed, "advice": worded(advice)}
            for cause, db, assumed, advice in budget(preview)
        ],
    }


def picture(image: Array, grid: Grid, colours: str = "gray") -> str:
    """The magnitude from 0 to 1 as a PNG in a data URL, with square pixels.

    A volume shows its middle x-y plane, with z-y to its right and x-z below it.
    """
    pixel = min(np.divide(grid.fov, grid.matrix))
    width, height, depth = [round(fov / pixel) for fov in (*grid.fov, 0)][:3]
    planes = [(image, (0, 0), (width, height))]
    if grid.dims == 3:
        slices, rows, columns = image.shape
        planes = [
            (image[slices // 2], (0, 0), (width, height)),
            (image[:, :, columns // 2].T, (width, 0), (depth, height)),
            (image[:, (rows - 1) // 2], (0, height), (width, depth)),
        ]
    canvas = Image.new("RGB", (width + depth, height + depth))
    for plane, corner, size in planes:
        coloured = colormaps[colours](np.minimum(np.abs(plane), 1), bytes=True)
        canvas.paste(Image.fromarray(coloured).resize(size, Image.Resampling.NEAREST), corner)
    encoded = io.BytesIO()
    canvas.save(encoded, "png")
    return f"data:image/png;base64,{base64.b64encode(encoded.getvalue()).decode()}"
