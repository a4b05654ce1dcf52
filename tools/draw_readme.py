"""The README's picture: the demo's trajectory, and its preview of a computed phantom."""

import tempfile
from pathlib import Path

import numpy as np
import sigpy

import seqdesign as sd
from seqdesign.common.files import bundled
from seqdesign.report.page import png
from seqdesign.report.preview import TITLES, panels, show

PICTURE = Path(__file__).parent.parent / "docs" / "images" / "demo.png"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        design = sd.design(bundled("sequences") / "tsp_siemens.toml", folder, preview=False)
        k = np.load(Path(folder, "kspace.npz"))["k"]
        preview = sd.preview(design.path, image=np.abs(sigpy.shepp_logan((768, 768)))[::-1] ** 0.5)
    figure, ((curves, *images),) = panels(1, 3, preview.grid, 3)
    curves.plot(k[..., 0].T, k[..., 1].T, color="#7d96b0", lw=0.4)
    curves.plot(k[0, :, 0], k[0, :, 1], color="#e16f24", lw=0.8)
    curves.set_title(f"k-space of the written file: {len(k)} shots", fontsize=10, y=1)
    for axes, (case, outcome) in zip(images, preview.outcomes.items(), strict=True):
        show(axes, np.abs(outcome.image), preview.grid, f"{TITLES[case]}: {outcome.snr_db:.1f} dB")
    PICTURE.write_bytes(png(figure))


if __name__ == "__main__":
    main()
