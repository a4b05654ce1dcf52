"""The commands `girf measure`, `girf fit` and `girf convert`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from seqdesign.cli.console import running
from seqdesign.cli.validate import Asc, AsJson

if TYPE_CHECKING:
    from seqdesign.formats.gradient_response import GradientResponse

app = typer.Typer(
    help="Measure or convert a scanner's gradient response (GIRF).",
    no_args_is_help=True,
    rich_markup_mode=None,
)
Folder = Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="Where to write.")]
_FOLDER = Path("out", "girf")


@app.command()
def measure(
    scanner: Annotated[
        str, typer.Option(metavar="NAME", help="A bundled profile, or a TOML file.")
    ],
    output: Folder = _FOLDER,
    averages: Annotated[int, typer.Option(metavar="N", help="Passes through the scan.")] = 4,
    tr_ms: Annotated[float, typer.Option(metavar="MS", help="Time between excitations.")] = 500,
    asc: Asc = None,
) -> None:
    """Write a validated thin-slice measurement, for a plain phantom."""
    with running():
        from seqdesign.jobs.girf import write_measurement
        from seqdesign.validation.run import scanner_profile

        profile = scanner_profile(scanner, asc)
        written = write_measurement(output / "girf.seq", profile, averages, tr_ms)
        typer.echo(
            f"Wrote {written.path} and its report. Play it transversal at the isocentre, on a "
            "shimmed phantom of 100 mm or more with a long T2. Then run:\n"
            f"  seqdesign girf fit RAW --seq {written.path}"
        )


@app.command()
def fit(
    raw: Annotated[Path, typer.Argument(metavar="RAW", help="The measurement's raw data.")],
    seq: Annotated[Path, typer.Option(metavar="FILE.seq", help="The file that was played.")],
    output: Folder = _FOLDER,
    as_json: AsJson = False,
) -> None:
    """Turn the measurement's raw data into girf.npz, with a plot."""
    with running():
        from seqdesign.imaging.recon.response_fit import fit_response

        found = fit_response(raw, seq)
        _deliver(found.response, found.arrays(), output, as_json)


@app.command()
def convert(
    file: Annotated[Path, typer.Argument(metavar="FILE", help=".npz, .npy or one axis's .mat.")],
    step_hz: Annotated[
        float | None, typer.Option(metavar="HZ", min=1e-3, help="The frequency step of an .npy.")
    ] = None,
    conjugate: Annotated[
        bool, typer.Option("--conjugate", help="The file has exp(+2πi f τ) for a delay.")
    ] = False,
    output: Folder = _FOLDER,
    as_json: AsJson = False,
) -> None:
    """Turn a response in another layout into girf.npz, with a plot."""
    with running():
        from seqdesign.formats.gradient_response import read_response

        response = read_response(file, step_hz, conjugate)
        _deliver(response, response.arrays(), output, as_json)


def _deliver(
    response: "GradientResponse", arrays: dict[str, Any], folder: Path, as_json: bool
) -> None:
    import numpy as np

    from seqdesign.common.files import staged
    from seqdesign.report.response import response_png, response_summary

    with staged(folder) as scratch:
        np.savez(scratch / "girf.npz", **arrays)
        (scratch / "girf.png").write_bytes(response_png(response, arrays.get("standard_error")))
    delays = ", ".join(f"{a} {1e6 * d:.2f} µs" for a, d in zip("xyz", response.delays, strict=True))
    reach = "Trusted" if "standard_error" in arrays else "Given"
    text = f"Delays: {delays}\n{reach} from 0 to {response.frequency[-1] / 1e3:.1f} kHz"
    typer.echo(json.dumps(response_summary(response), indent=2) if as_json else text)
    typer.echo(f"Wrote {folder / 'girf.npz'} and girf.png", err=True)
