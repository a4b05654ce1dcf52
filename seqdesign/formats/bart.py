"""A trajectory in BART's format."""

from pathlib import Path

from seqdesign.formats.kspace import KSpace


def write_bart(kspace: KSpace, stem: Path) -> None:
    """3 × samples × readouts, complex, in column-major order."""
    readouts, samples = kspace.shape
    stem.with_suffix(".hdr").write_bytes(f"# Dimensions\n3 {samples} {readouts}\n".encode())
    with stem.with_suffix(".cfl").open("wb") as stream:
        for piece in kspace.pieces(kspace.in_cycles.astype("<c8")):
            stream.write(piece.tobytes())
