"""The [SIGNATURE] section: whether the file is still what its writer hashed."""

import hashlib
import re
from dataclasses import dataclass
from typing import Literal

from seqdesign.formats.pulseq.source import CUT_SHORT, Source

_ALGORITHMS = ("md5", "sha1", "sha256")


@dataclass(frozen=True)
class Signature:
    """`converted` means valid only once the line ends or the encoding are changed back."""

    state: Literal["absent", "valid", "converted", "mismatch", "unknown"]
    algorithm: str = ""


def read_signature(source: Source, data: bytes) -> Signature:
    """`data` is the file as it lies on disk."""
    if "SIGNATURE" not in source.sections:
        return Signature("absent")
    start, stop = source.sections["SIGNATURE"]
    fields = {key.lower(): value.lower() for _, key, value in source.pairs("SIGNATURE")}
    algorithm, stated = fields.get("type", ""), fields.get("hash", "")
    if not fields:  # BART writes the header and its comments even when it does not sign.
        return Signature("absent")
    if not algorithm or not stated:
        raise source.error(start, f"[SIGNATURE] needs a Type and a Hash. {CUT_SHORT}")
    if algorithm not in _ALGORITHMS:
        return Signature("unknown", algorithm[:20])
    digits = 2 * hashlib.new(algorithm, usedforsecurity=False).digest_size
    if not re.fullmatch(f"[0-9a-f]{{{digits}}}", stated):
        raise source.error(stop - 1, f"a Hash of {algorithm} has {digits} hex digits. {CUT_SHORT}")
    # A section after the signature would be played without being covered by it.
    if stop == len(source.text):
        if _covers(data, algorithm, stated):
            return Signature("valid", algorithm)
        if source.text is not data and _covers(source.text, algorithm, stated):
            return Signature("converted", algorithm)
    return Signature("mismatch", algorithm)


def _covers(data: bytes, algorithm: str, stated: str) -> bool:
    """The line end before the section is not hashed, except by JEMRIS."""
    header = data.rfind(b"\n[SIGNATURE]")
    if header < 0:
        return False
    end = header - 1 if data[header - 1 : header] == b"\r" else header
    digest = hashlib.new(algorithm, memoryview(data)[:end], usedforsecurity=False)
    without_line_end = digest.hexdigest()
    digest.update(data[end : header + 1])
    return stated in (without_line_end, digest.hexdigest())
