"""The command `recon`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from seqdesign.cli.console import running
from seqdesign.cli.preview import Options, given, with_options
from seqdesign.cli.validate import AsJson

OPTIONS: Options = {
    "The raw data": [
        ("axes", "LIST", "An array's order of readouts, coils and samples."),
        ("slice", "N", "Only this slice, counted from 0. Default: all."),
        ("encoding", "N", "ISMRMRD's encoding space. Default: the first."),
        ("trajectory_unit", "NAME", "Of ISMRMRD's trajectory. Default: what fills the matrix."),
    ],
    "Corrections": [
        ("gradient_delay_us", "auto|X[,Y[,Z]]", "How late the gradients play. Default: auto."),
        ("girf", "FILE", "The scanner's gradient response."),
        ("calibration", "RAW", "A calibration scan, for coil maps and a field map."),
        ("calibration_seq", "FILE.seq", "Its Pulseq file. Default: NAME_calibration.seq."),
        ("correct_off_resonance", "yes|no", "Use its field map. Default: yes."),
        ("fov_shift_mm", "X[,Y,Z]", "A shift that the scanner did not apply, as on GE."),
    ],
    "Reconstruction": [
        ("method", "NAME", "auto (default), or any method of preview."),
        ("bases", "LIST", "Any of dirac and db1 to db8, with commas."),
        ("levels", "N", "Depth of the wavelets. Default: 4."),
        ("penalty", "LAMBDA", "For the method penalised."),
        ("iterations", "N", "Most iterations per image."),
        ("fov_mm", "X[,Y,Z]", "Field of view. Default: the file's."),
        ("matrix", "X[,Y,Z]", "Default: the file's, or from its k-space."),
        ("scheduler", "ADDRESS", "A Dask cluster for the slices and repetitions."),
    ],
}


@with_options(OPTIONS)
def recon(
    raw: Annotated[
        Path, typer.Argument(metavar="RAW", help="Siemens twix, ISMRMRD, .mat, .cfl, .npy or .npz.")
    ],
    seq: Annotated[
        Path | None, typer.Option("--seq", metavar="FILE.seq", help="The file that was played.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="DIR", help="Default: out/RAW.")
    ] = None,
    as_json: AsJson = False,
    **settings: Any,
) -> None:
    """Reconstruct the images in a scanner's raw data."""
    with running():
        from seqdesign.common import progress
        from seqdesign.common.files import staged
        from seqdesign.formats.fsl import SUFFIXES, write_b_table
        from seqdesign.imaging.recon.output import write_nifti, write_npz
        from seqdesign.imaging.recon.series import reconstruct

        folder = output or Path("out", raw.stem)
        stale = [name for name in map("image{}".format, SUFFIXES) if (folder / name).is_file()]
        with staged(folder, stale) as scratch:
            result = reconstruct(raw, seq, **given(settings))
            from seqdesign.report.page import page
            from seqdesign.report.recon import recon_section, recon_text

            table = json.dumps(result.to_json(), indent=2)
            with progress.task("Writing"):
                write_nifti(result, scratch / "image.nii.gz")
                (scratch / "image.json").write_bytes(json.dumps(result.sidecar, indent=2).encode())
                if result.b_table is not None:
                    write_b_table(scratch, "image", *result.b_table)
                write_npz(result, scratch / "recon.npz")
                html = page("Reconstruction", recon_section(result))
                (scratch / "recon.html").write_bytes(html.encode(errors="replace"))
                (scratch / "recon.json").write_bytes(table.encode())
        typer.echo(table if as_json else recon_text(result))
        tables = "" if result.b_table is None else " image.bval, image.bvec,"
        typer.echo(
            f"Wrote image.nii.gz, image.json,{tables} recon.npz, recon.html and recon.json in "
            f"{folder}",
            err=True,
        )
