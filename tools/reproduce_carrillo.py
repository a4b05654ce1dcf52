"""The ranking of priors in Carrillo et al. 2012, Figure 3: spread spectrum at 20 %, ISNR 30 dB.

Run as `python -m tools.reproduce_carrillo [--size 256] [--figure FILE.png]`.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import seqdesign as sd
from seqdesign.common.arrays import Array
from seqdesign.imaging.solvers.metrics import snr_db
from seqdesign.imaging.solvers.problem import white_noise
from tools.measure import print_table

RATIO = 0.2
ISNR_DB = 30
# The caption of Figure 3, as (Lena, cameraman). It gives only the better of each pair of methods.
PAPER_DB = {
    "SARA": (28.1, 31.5),
    "RW-TV": (26.3, 30.1),
    "BPDb8": (21.4, 22.9),
    "Curvelet": (18.7, 23.1),
}


@dataclass(frozen=True)
class Trial:
    """An image and its noisy spread-spectrum measurements."""

    image: Array
    operator: Any
    data: Array
    noise_std: float

    @classmethod
    def of(cls, name: str, size: int) -> "Trial":
        """For one of scikit-image's sample photographs, 512² averaged down to `size`²."""
        import skimage.data

        photograph = np.atleast_3d(getattr(skimage.data, name)()).mean(axis=2) / 255
        image = photograph.reshape(size, 512 // size, size, 512 // size).mean(axis=(1, 3))
        operator = sd.spread_spectrum(image.shape, RATIO)
        # The noise of the authors' own experiment, which is lower than their text's ISNR implies.
        noise_std = 10 ** (-ISNR_DB / 20) * image.std() * RATIO**0.5
        noise = white_noise(np.random.default_rng(1), operator.shape[:1])
        return cls(image, operator, operator @ image.ravel() + noise_std * noise, noise_std)

    def solve(self, **options: Any) -> Any:
        shape = self.image.shape
        return sd.sara(self.data, self.operator, shape, self.noise_std, positive=True, **options)


class Curvelets:
    """The uniform discrete curvelet frame of the `curvelets` package, as a band of a prior."""

    gain = 1.0

    def __init__(self, shape: tuple[int, ...]) -> None:
        from curvelets.numpy import UDCT

        self._frame = UDCT(shape=shape, num_scales=int(np.log2(min(shape))) - 3)
        self.shape = (2, self._frame.vect(self._frame.forward(np.zeros(shape))).size)

    def analyse(self, image: Array, out: Array) -> None:
        coefficients = self._frame.vect(self._frame.forward(image))
        out[0], out[1] = coefficients.real, coefficients.imag

    def synthesise(self, coefficients: Array, out: Array) -> None:
        out[...] = self._frame.backward(self._frame.struct(coefficients[0] + 1j * coefficients[1]))


def reconstructions(trial: Trial, **options: Any) -> dict[str, Array]:
    """The image from each of the paper's eight methods, under the paper's names."""
    curvelets = [Curvelets(trial.image.shape)]
    methods: dict[str, dict[str, Any]] = {
        "SARA": {"method": "sara"},
        "RW-TV": {"method": "reweighted_tv"},
        "TV": {"method": "tv"},
        "BPSA": {"method": "bpsa"},
        "BPDb8": {"method": "l1"},
        "RW-BPDb8": {"method": "reweighted_l1"},
        "Curvelet": {"method": "l1", "bases": curvelets},
        "RW-Curvelet": {"method": "reweighted_l1", "bases": curvelets, "max_iterations": 200},
    }
    return {name: trial.solve(**(method | options)).image for name, method in methods.items()}


def draw(path: Path, trials: list[Trial], found: list[dict[str, Array]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12.5, 5.5), layout="constrained")
    for row, trial, images in zip(figure.subplots(2, 5), trials, found, strict=True):
        shown = {f"{n}: {snr_db(trial.image, images[n]):.1f} dB": images[n] for n in PAPER_DB}
        for axes, (title, image) in zip(
            row, {"Original": trial.image, **shown}.items(), strict=True
        ):
            axes.imshow(image, "gray", vmin=0, vmax=1)
            axes.set_title(title)
            axes.set_axis_off()
    figure.savefig(path, dpi=80)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=256, choices=(64, 128, 256, 512))
    parser.add_argument("--figure", type=Path, help="draw the images into this file")
    arguments = parser.parse_args()
    trials = [Trial.of(name, arguments.size) for name in ("astronaut", "camera")]
    found = [reconstructions(trial) for trial in trials]
    rows = []
    for name in found[0]:
        ours = [snr_db(trial.image, each[name]) for trial, each in zip(trials, found, strict=True)]
        paper = PAPER_DB.get(name, ("", ""))
        rows.append((name, paper[0], ours[0], paper[1], ours[1]))
    print_table(
        ("SNR in dB", "Paper: Lena", "Ours: astronaut", "Paper: cameraman", "Ours: camera"), rows
    )
    if arguments.figure:
        draw(arguments.figure, trials, found)


if __name__ == "__main__":
    main()
