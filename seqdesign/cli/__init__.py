"""The command line. Commands import their work only when run, so that --help is instant."""

import io
import sys
from typing import Annotated

import typer

from seqdesign.cli import design, girf, preview, recon, validate, workbench
from seqdesign.cli.console import OUR_FAULT, report_fault
from seqdesign.cli.start import tune_process
from seqdesign.common.version import __version__

app = typer.Typer(
    help="Design, validate, preview and reconstruct Pulseq scans. For research use.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (
    design.init,
    design.design,
    validate.validate,
    preview.preview,
    preview.compare,
    preview.simulate,
    recon.recon,
    validate.scanners,
):
    app.command()(_command)
app.command("open")(workbench.open_workbench)
app.add_typer(girf.app, name="girf")


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    tune_process()
    # A console in a legacy code page lacks µ or ₂, which is no reason to fail.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        app(prog_name="seqdesign")
    except Exception:  # Python's own exit code would be that of a broken limit.
        report_fault()
        sys.exit(OUR_FAULT)
