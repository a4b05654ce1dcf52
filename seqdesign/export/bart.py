"""A trajectory in BART's format."""

from pathlib import Path

from seqdesign.export.kspace import Arrays, in_cycles


def write_bart(arrays: Arrays, stem: Path) -> None:
    """3 × samples × readouts, complex, in column-major order."""
    readouts, samples, _ = arrays["k"].shape
    stem.with_suffix(".hdr").write_bytes(f"# Dimensions\n3 {samples} {readouts}\n".encode())
    in_cycles(arrays).astype("<c8").tofile(stem.with_suffix(".cfl"))
