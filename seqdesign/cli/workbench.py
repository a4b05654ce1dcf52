"""The command `open`."""

from pathlib import Path
from typing import Annotated

import typer

from seqdesign.cli.console import running


def open_workbench(
    target: Annotated[
        Path | None,
        typer.Argument(metavar="[PROTOCOL or FILE.seq]", help="Default: a new spiral scan."),
    ] = None,
    scanner: Annotated[
        str | None, typer.Option(help="A bundled profile or a TOML file, over the protocol's.")
    ] = None,
    port: Annotated[
        int, typer.Option(min=0, max=65535, show_default=False, help="Default: any free one.")
    ] = 0,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the address.")
    ] = False,
) -> None:
    """Edit a protocol, or look through a Pulseq file, on a live page in the browser."""
    with running():
        import pypulseq  # noqa: F401  It loads sooner at the top of a chain of imports.

        from seqdesign.workbench.launch import prepare_launch
        from seqdesign.workbench.server import serve

        launch = prepare_launch(target, scanner)

        def announce(address: str) -> None:
            typer.echo(f"The workbench is open on {launch.folder.root}. Ctrl-C ends it.", err=True)
            typer.echo(address)

        serve(launch, port, not no_browser, announce)
