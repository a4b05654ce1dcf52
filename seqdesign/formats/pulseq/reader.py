"""Reading Pulseq text files of formats 1.2 to 1.5."""

import hashlib
import re
from pathlib import Path

import numpy as np

from seqdesign.common import progress
from seqdesign.common.arrays import FloatArray, IntArray
from seqdesign.common.files import read_bytes
from seqdesign.formats.pulseq.events import Rasters, Version, read_adcs, read_gradients, read_rf
from seqdesign.formats.pulseq.extensions import read_extensions
from seqdesign.formats.pulseq.joins import edge_values
from seqdesign.formats.pulseq.sequence_file import TIME_TOLERANCE, Blocks, SequenceFile
from seqdesign.formats.pulseq.shapes import read_shapes
from seqdesign.formats.pulseq.signature import read_signature
from seqdesign.formats.pulseq.source import CUT_SHORT, Source, Table

__all__ = ["SequenceFile", "read_sequence"]

MAX_BYTES = 1_000_000_000
MAX_BLOCKS = 10_000_000
MAX_DURATION = 1_000_000  # s
MAX_GRADIENT_TIME = 20_000  # s in which a gradient plays
MAX_PLAYED_SAMPLES = 5_000_000_000

# Formats before 1.4 need not declare rasters, and then have these.
_RASTERS = {
    "GradientRasterTime": 10e-6,
    "RadiofrequencyRasterTime": 1e-6,
    "AdcRasterTime": 1e-7,
    "BlockDurationRaster": 10e-6,
}


def read_sequence(path: str | Path) -> SequenceFile:
    """Read a .seq file. One that cannot be understood raises an InputError with the line."""
    path = Path(path)
    with progress.task(f"Reading {path.name}"):
        return _parse(path, read_bytes(path, MAX_BYTES))


def _parse(path: Path, data: bytes) -> SequenceFile:
    source = Source(path, data)
    version = _version(source)
    rasters = _rasters(source, version)
    table = _block_table(source, version)
    shapes = read_shapes(source, always_coded=version[1] < 4)
    rf_ids, pulses, shapes = read_rf(source, version, shapes, rasters.rf)
    gradient_ids, gradients = read_gradients(source, version, shapes, rasters.gradient)
    adc_ids, adcs = read_adcs(source, version, shapes)
    extensions = read_extensions(source)

    rf = table.references("rf", rf_ids, "RF event")
    gradient = np.column_stack([table.references(f"g{a}", gradient_ids, "gradient") for a in "xyz"])
    adc = table.references("adc", adc_ids, "ADC event")
    extension = table.references("extension", extensions.ids, "extension list")
    _limit(table, gradients.length[gradient].max(axis=1), MAX_GRADIENT_TIME, "s of gradients")
    played = shapes.sizes[gradients.shape][gradient].sum(axis=1)
    _limit(table, played, MAX_PLAYED_SAMPLES, "gradient samples played")
    events_end = np.maximum.reduce(
        [
            (pulses.delay + pulses.length)[rf],
            (gradients.delay + gradients.length)[gradient].max(axis=1),
            (adcs.delay + adcs.length)[adc],
            extensions.column("trigger_end")[extension],
        ]
    )
    stated = _durations(table, version, rasters, events_end)
    durations = np.maximum(stated, events_end)
    _limit(table, durations, MAX_DURATION, "s")
    bounds_ns = np.append(0, np.cumsum(np.rint(durations * 1e9).astype(np.int64)))
    rotation = extensions.column("rotation")[extension]
    blocks = Blocks(table.ids(), stated, bounds_ns, rf, gradient, adc, extension, rotation)
    return SequenceFile(
        path=path,
        size=len(data),
        sha256=hashlib.sha256(data).hexdigest(),
        version=version,
        definitions={key: value for _, key, value in source.pairs("DEFINITIONS")},
        rasters=rasters,
        blocks=blocks,
        rf=pulses,
        gradients=gradients,
        edges=edge_values(blocks, gradients, shapes),
        adcs=adcs,
        shapes=shapes,
        extensions=extensions,
        signature=read_signature(source, data),
        source=source,
    )


def _version(source: Source) -> Version:
    if "VERSION" not in source.sections:
        raise source.error(
            0,
            "there is no [VERSION] section, so the columns have no known meaning. The file is "
            "cut short, or older than format 1.2: write it again with a current toolbox.",
        )
    position = source.sections["VERSION"][0]
    fields = {key.lower(): value for _, key, value in source.pairs("VERSION")}
    # pypulseq has written revisions such as "1post1".
    matches = [re.match(r"\d{1,6}", fields.get(key, "")) for key in ("major", "minor", "revision")]
    if not all(matches):
        raise source.error(position, f"[VERSION] needs major, minor and revision. {CUT_SHORT}")
    major, minor, revision = (int(match[0]) for match in matches if match)
    if not (1, 2) <= (major, minor) <= (1, 5):
        raise source.error(
            position, f"format {major}.{minor} cannot be read. Write one from 1.2 to 1.5."
        )
    return major, minor, revision


def _rasters(source: Source, version: Version) -> Rasters:
    found: dict[str, float] = {}
    for position, key, text in source.pairs("DEFINITIONS"):
        if key in _RASTERS:
            try:
                value = float(text.split("#")[0])
            except ValueError:
                value = np.nan
            # No time is counted in the ADC's raster, which parallel-transmit files set to 1e-10.
            least = 1e-12 if key == "AdcRasterTime" else 1e-9
            if not least <= value <= 1e-2:
                raise source.error(
                    position, f"{key} should be {least:g} to 0.01 s, not {text!r:.40}."
                )
            if found.setdefault(key, value) != value:
                raise source.error(position, f"{key} has two values. Remove one.")
    if version[1] >= 4 and (missing := [key for key in _RASTERS if key not in found]):
        raise source.error(
            source.sections.get("DEFINITIONS", source.sections["VERSION"])[0],
            f"[DEFINITIONS] lacks {', '.join(missing)}, which format 1.4 and later require.",
        )
    return Rasters(*(found.get(key, default) for key, default in _RASTERS.items()))


def _block_table(source: Source, version: Version) -> Table:
    start, stop = source.sections.get("BLOCKS", (len(source.text) - 1,) * 2)
    if source.text.count(b"\n", start, stop) > MAX_BLOCKS:
        raise source.error(start, f"[BLOCKS] passes the limit of {MAX_BLOCKS:,} lines.")
    length = "duration" if version[1] >= 4 else "delay"
    columns = f"id {length} rf gx gy gz adc"
    if version[1] > 2:
        columns += " extension"
    table = source.table("BLOCKS", columns)
    if not len(table):
        raise source.error(start, f"there are no blocks. {CUT_SHORT}")
    return table


def _durations(
    table: Table, version: Version, rasters: Rasters, events_end: FloatArray
) -> FloatArray:
    """Stated since format 1.4; before that, the longest of a block's events and its delay."""
    if version[1] >= 4:
        return table.whole("duration").astype(float) * rasters.block
    delays = table.source.table("DELAYS", "id delay")
    waits = np.append(0, delays.seconds("delay"))[table.references("delay", delays.ids(), "delay")]
    return np.ceil((np.maximum(waits, events_end) - TIME_TOLERANCE) / rasters.block) * rasters.block


def _limit(table: Table, amounts: FloatArray | IntArray, limit: int, unit: str) -> None:
    for row in np.flatnonzero(np.cumsum(amounts) > limit)[:1]:
        raise table.error(row, f"with this block the file passes the limit of {limit:,} {unit}.")
