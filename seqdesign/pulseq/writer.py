"""Writing a pypulseq Sequence as a signed file."""

import hashlib
import re
import unicodedata
from pathlib import Path
from typing import Any

from seqdesign.common import progress
from seqdesign.hardware.profile import Profile


def system_of(profile: Profile, gamma: float) -> Any:
    """The scanner as a pypulseq Opts, for a nucleus of `gamma` Hz/T."""
    import pypulseq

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


def write(sequence: Any, path: Path, version: str) -> None:
    """Write with LF line ends and a signature over the bytes, which pypulseq does only on Unix."""
    with progress.task(f"Writing {path.name}"):
        # Events are registered once each, and the file is validated afterwards.
        sequence.write(
            str(path),
            create_signature=False,
            remove_duplicates=False,
            check_timing=False,
            v141_compat=version == "1.4.1",
        )
    body = path.read_bytes().replace(b"\r\n", b"\n")
    digest = hashlib.md5(body, usedforsecurity=False).hexdigest()
    path.write_bytes(body + f"\n[SIGNATURE]\nType md5\nHash {digest}\n".encode())


def one_word(name: str) -> str:
    """Plain ASCII without spaces, which every interpreter reads as text."""
    letters = "".join(
        c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c)
    )
    return re.sub(r"[^A-Za-z0-9_.-]", "_", letters)
