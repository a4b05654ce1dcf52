"""Writing a pypulseq Sequence as a signed file."""

import hashlib
import re
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pypulseq
from pypulseq.Sequence import write_seq

from seqdesign.common import progress
from seqdesign.formats.pulseq.adc_rules import OLD_SEGMENT_SAMPLES, SegmentRules, adc_segment_length
from seqdesign.formats.pulseq.exact_ends import with_exact_ends
from seqdesign.formats.pulseq.libraries import adc_row
from seqdesign.formats.pulseq.lines import OLD_LINE_PIECE
from seqdesign.formats.pulseq.rotations import with_rotations
from seqdesign.scanners.profile import Profile

_SHAPES = b"# Sequence Shapes\n[SHAPES]\n"


def system_of(profile: Profile, gamma: float) -> Any:
    """The scanner as a pypulseq Opts, for a nucleus of `gamma` Hz/T."""
    return pypulseq.Opts(
        max_grad=profile.gmax_mT_per_m / 1e3 * gamma,
        max_slew=profile.smax_T_per_m_per_s * gamma,
        gamma=gamma,
        B0=profile.b0_T,
        grad_raster_time=profile.grad_raster_us / 1e6,
        rf_raster_time=profile.rf_raster_us / 1e6,
        adc_raster_time=profile.adc_raster_us / 1e6,
        block_duration_raster=profile.block_raster_us / 1e6,
        rf_dead_time=profile.rf_dead_time_us / 1e6,
        rf_ringdown_time=profile.rf_ringdown_us / 1e6,
        adc_dead_time=profile.adc_dead_time_us / 1e6,
        adc_samples_limit=profile.adc_segment_samples or 0,
        adc_samples_divisor=profile.adc_samples_multiple,
    )


def define_adc_segments(sequence: Any) -> None:
    """Define MaxAdcSegmentLength if an ADC is over 1,000 samples, where interpreter 1.4 splits it.

    The length is that of the fewest segments within the limits of the Sequence's own system.
    """
    system = sequence.system
    adcs = [adc_row(sequence, row) for row in sequence.adc_library.data]
    samples, dwell = max(((int(adc.samples), float(adc.dwell)) for adc in adcs), default=(0, 0.0))
    if samples > OLD_SEGMENT_SAMPLES and "MaxAdcSegmentLength" not in sequence.definitions:
        rules = SegmentRules(
            system.adc_samples_limit, system.adc_samples_divisor, 1e6 * system.grad_raster_time
        )
        length = adc_segment_length(samples, dwell, rules)
        sequence.set_definition("MaxAdcSegmentLength", length or samples)


def write(sequence: Any, path: Path, version: str) -> None:
    """Write with LF line ends and a signature over the bytes, which pypulseq does only on Unix."""
    define_adc_segments(sequence)
    with progress.task(f"Writing {path.name}"):
        sequence.set_definition("TotalDuration", sum(sequence.block_durations.values()))
        stored, quaternions = with_rotations(sequence) if version == "1.5.1" else (sequence, [])
        if quaternions:
            stored.version_revision = 1
            stored.set_definition("RequiredExtensions", "ROTATIONS")
        # Events are registered once each, and the file is validated afterwards.
        if version == "1.4.1":
            exact = with_exact_ends(stored)
            body = exact.filled_in(_text_of(exact.sequence, path, write_seq.write_v141))
        else:
            body = _text_of(stored, path, write_seq.write)
    if quaternions:
        # The tables are now most of the file, and a third of them is padding.
        body = re.sub(rb"(?m)^ +| +(?= )", b"", body)
        lines = [f"extension ROTATIONS {stored.get_extension_type_ID('ROTATIONS')}"]
        lines += [
            f"{n} " + " ".join(f"{x:.9g}" for x in q.round(9) + 0)
            for n, q in enumerate(quaternions, 1)
        ]
        body = body.replace(_SHAPES, "\n".join([*lines, "\n"]).encode() + _SHAPES, 1)
    body = re.sub(rb"(?<=\n)SlicePositions [^\n]{240,}", lambda m: _cut_proof(m[0]), body, count=1)
    digest = hashlib.md5(body, usedforsecurity=False).hexdigest()
    path.write_bytes(body + f"\n[SIGNATURE]\nType md5\nHash {digest}\n".encode())


def _text_of(sequence: Any, path: Path, writer: Callable[..., Any]) -> bytes:
    writer(sequence, str(path), create_signature=False, remove_duplicates=False)
    return path.read_bytes().replace(b"\r\n", b"\n")


def _cut_proof(line: bytes) -> bytes:
    """Pad a long line of numbers so that the C++ reader 1.4 reads it correctly.

    That reader drops every 256th character of a line, so a trailing zero is put at each such place.
    """
    result, *words = line.split()
    for word in words:
        word = np.format_float_positional(float(word), trim="0").encode()
        cut = len(result) // OLD_LINE_PIECE * OLD_LINE_PIECE + OLD_LINE_PIECE - 1
        if len(result) + 1 + len(word) >= cut:
            result = result.ljust(cut + 1, b"0")
        result += b" " + word
    return result


def one_word(name: str) -> str:
    """Plain ASCII without spaces, which every interpreter reads as text."""
    letters = "".join(
        c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c)
    )
    return re.sub(r"[^A-Za-z0-9_.-]", "_", letters)
