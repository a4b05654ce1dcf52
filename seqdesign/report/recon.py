"""A reconstruction of raw data as pictures, as part of a page, and as text."""

from typing import Any

import numpy as np
from markupsafe import Markup

from seqdesign.common.arrays import Array
from seqdesign.formats.images.reading import to_rows
from seqdesign.imaging.recon.result import ScanImages
from seqdesign.report.page import embed, png, render
from seqdesign.report.preview import panels, show

_MOST_PICTURES = 12
_ACROSS = 4


def recon_section(result: ScanImages) -> Markup:
    return render(
        "recon.html",
        result=result,
        facts=facts(result),
        images=embed(_sheet(result, _images(result))),
        maps=embed(_sheet(result, _maps(result))),
    )


def recon_text(result: ScanImages) -> str:
    return "\n".join([*(f"{name + ':':<16}{text}" for name, text in facts(result)), *result.notes])


def facts(result: ScanImages) -> list[tuple[str, str]]:
    """What was read, estimated and applied, by name."""
    found, grid = result.estimates, result.grid
    slices, echoes, repetitions = _counts(result)
    delays = ", ".join(
        f"{a} {result.gradient_delay_us['xyz'.index(a)]:.2f} µs" for a in result.axes
    )
    source, field = found["gradient_delay_source"], found["field_map"] or "none"
    if found["t2star_ms"]:
        field += f", with a T2* of {found['t2star_ms']:.0f} ms"
    rows = [
        (
            "Image",
            f"{' × '.join(map(str, grid.matrix))} over "
            f"{' × '.join(f'{1e3 * side:.4g}' for side in grid.fov)} mm; {slices} slice(s), "
            f"{echoes} echo(es), {repetitions} repetition(s)",
        ),
        ("Data", f"{found['readouts']:,} readouts of {found['channels']} channel(s)"),
        *_volumes_rows(result),
        ("Coil maps", _maps_text(found)),
        ("Noise", f"from the {found['noise_source']}"),
        ("Gradient delay", source if source.startswith("not") else f"{delays}, {source}"),
        ("Response", "applied" if found["girf"] else "none given"),
        ("Field map", field),
        ("Reconstruction", _method_text(result)),
        ("Checks", _checks_text(found["checks"])),
    ]
    return [row for row in rows if row != ("Coil maps", "1, one channel")]


def _volumes_rows(result: ScanImages) -> list[tuple[str, str]]:
    found, rows = result.estimates, []
    if found["phases"] > 1:
        pace = f", {found['frame_interval_ms']:.4g} ms apart" if found["frame_interval_ms"] else ""
        rows.append(("Cine", f"{found['phases']} frames among the repetitions{pace}"))
    if result.b_table is not None:
        b_values, directions = result.b_table
        count = int(directions.any(axis=1).sum())
        rows.append(
            ("Diffusion", f"{count} weighted volume(s), up to b = {b_values.max():.0f} s/mm²")
        )
    return rows


def _maps_text(found: dict[str, Any]) -> str:
    text = f"{found['virtual_coils']}, {found['coil_maps']}"
    if found["coil_map_sets"] > 1:
        text += "; a second set where signal from two places overlaps"
    if found["coil_maps_fall_short"]:
        text += "; they fit poorly, as far off resonance, so each coil was also fitted by itself"
    return text


def _method_text(result: ScanImages) -> str:
    found = result.estimates
    text = f"{found['method']}, for {found['sampled_fraction']:.0%} of k-space"
    if found["iterations"]:
        text += f"; {found['iterations']} iteration(s)"
    if found["method"] == "grappa" and result.plain is not None:
        text += "; a prior took noise out of the filled lines"
    if found["multiband"] > 1:
        text += f"; {found['multiband']} slices at once"
    if "homodyne_factor" in found:
        text += f"; the short side is {found['homodyne_factor']:.0%} of its mirror image"
    if found["reconstructed_fov_mm"] != result.to_json()["fov_mm"]:
        sides = " × ".join(f"{side:.4g}" for side in found["reconstructed_fov_mm"])
        text += f"; made over {sides} mm, to hold the object"
    return text


def _checks_text(checks: dict[str, float | None]) -> str:
    words = {
        "unexplained": "{:.0%} of the data unexplained",
        "disagreement": "averages differ by {:.0%}",
        "lost_detail": "{:.0%} of the detail lost to the prior",
    }
    parts = [text.format(checks[name]) for name, text in words.items() if checks[name] is not None]
    leaks = "" if checks["leakage"] is None else f"; {checks['leakage']:.0%} leaks between slices"
    return "; ".join(parts) + ", beyond the noise" + leaks


Tile = tuple[Array, str, str, float]
"""Values from 0, a title, a colour map and the top of its scale."""


def _counts(result: ScanImages) -> tuple[int, int, int]:
    stack = result.stacks["image"]
    echoes, repetitions = stack.shape[3:]
    return len(stack) // (echoes * repetitions), echoes, repetitions


def _images(result: ScanImages) -> list[Tile]:
    """Evenly spread over the slices, echoes and repetitions, on one scale.

    An image that used a prior has the plain one beside it.
    """
    stack, counts = result.stacks["image"], _counts(result)
    span = counts[0] * counts[1] if counts[0] * counts[1] > 3 else len(stack)
    most = _MOST_PICTURES if result.plain is None else _MOST_PICTURES // 2
    chosen = np.unique(np.linspace(0, span - 1, min(span, most)).round().astype(int))
    images = [np.abs(stack[index]) for index in chosen]
    top = max(float(np.quantile(image, 0.995)) for image in images) or 1.0
    tiles = []
    for index, image in zip(chosen, images, strict=True):
        place = np.unravel_index(index, counts, order="F")
        parts = zip(("slice", "echo", "repetition"), place, counts, strict=True)
        title = ", ".join(f"{name} {at}" for name, at, count in parts if count > 1)
        tiles.append((image, title.capitalize() or "Magnitude", "gray", top))
        if result.plain is not None:
            plain = np.abs(result.plain[index])
            tiles.append((plain if plain.any() else image, "The same with no prior", "gray", top))
    return tiles


def _maps(result: ScanImages) -> list[Tile]:
    """Of the middle slice: the faint parts, the phase, the field and the first coils."""
    stacks, slices = result.stacks, _counts(result)[0]
    image = stacks["image"][slices // 2]
    top = float(np.quantile(np.abs(image), 0.995)) or 1.0
    seen = np.where(np.abs(image) > 0.1 * top, 1, np.nan)
    tiles: list[Tile] = [
        (np.abs(image), "Ten times brighter", "gray", top / 10),
        (seen * (np.angle(image) + np.pi), "Phase", "twilight", 2 * np.pi),
    ]
    if "field_map_hz" in stacks:
        field = stacks["field_map_hz"][slices // 2]
        reach = float(np.quantile(np.append(np.abs(field[seen == 1]), 1), 0.99)) or 1.0
        title = f"Field map, −{reach:.0f} (blue) to {reach:.0f} Hz"
        tiles.append((seen * (field + reach), title, "coolwarm", 2 * reach))
    count = stacks["coil_maps"].shape[3]
    for coil in range(min(count, 2 * _ACROSS - len(tiles)) if count > 1 else 0):
        values = np.abs(stacks["coil_maps"][slices // 2 + slices * coil])
        tiles.append((values, f"Virtual coil {coil}", "viridis", 1))
    return tiles


def _sheet(result: ScanImages, tiles: list[Tile]) -> bytes:
    across = min(len(tiles), _ACROSS)
    figure, axes = panels(-(-len(tiles) // across), across, result.grid, max(across, 2))
    for each, (values, title, colours, top) in zip(axes.flat, tiles, strict=False):
        show(each, to_rows(values), result.grid, title, colours, top)
    return png(figure)
