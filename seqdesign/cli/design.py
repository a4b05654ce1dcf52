"""The commands `design` and `init`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from seqdesign.cli.console import running
from seqdesign.cli.validate import Asc


def design(
    protocol: Annotated[Path, typer.Argument(help="A TOML protocol; `init` writes one.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="DIR", help="Default: out/NAME.")
    ] = None,
    scanner: Annotated[
        str | None, typer.Option(help="A bundled profile or a TOML file, over the protocol's.")
    ] = None,
    asc: Asc = None,
    changes: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="TABLE.KEY=VALUE", help="Change a key; may be repeated."),
    ] = None,
    image: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The object of the preview.")
    ] = None,
    no_preview: Annotated[bool, typer.Option("--no-preview", help="Skip the preview.")] = False,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask cluster for the search.")
    ] = None,
) -> None:
    """Turn a protocol into a validated Pulseq file, with a preview and a report."""
    with running():
        from seqdesign.jobs.protocol import Protocol, parse_change

        edits: dict[str, Any] = dict(map(parse_change, changes or []))
        # Paths typed here start from the current folder, not from the protocol's.
        if scanner is not None:
            edits["scanner"] = str(Path(scanner).absolute()) if Path(scanner).is_file() else scanner
        if asc is not None:
            edits["limits.asc"] = str(asc.absolute())
        if image is not None:
            edits["preview.image"] = image.absolute()
        loaded = Protocol.load(protocol, edits)

        # Imported only now, so that a mistake in the protocol is reported sooner. pypulseq comes
        # first: from deep inside a chain of imports, Python 3.11 takes 0.4 s longer to load it.
        import pypulseq  # noqa: F401

        from seqdesign.jobs import design as pipeline
        from seqdesign.report.summary import design_text

        result = pipeline.design(loaded, output, preview=not no_preview, scheduler=scheduler)
    validations = [file.validation for file in result.files]
    typer.echo(design_text(result.report, validations, result.path.parent))


def init(
    kind: Annotated[
        str, typer.Argument(help="A kind of trajectory, or a scan such as fmri or mprage.")
    ] = "tsp",
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Default: KIND.toml.")
    ] = None,
    scanner: Annotated[str, typer.Option(help="A bundled profile's name.")] = "siemens_prisma",
) -> None:
    """Write a commented protocol to start from."""
    with running():
        from seqdesign.jobs.init import write_starter

        path = write_starter(kind, scanner, output)
    typer.echo(f"Wrote {path}. Edit it, then run: seqdesign design {path}")
