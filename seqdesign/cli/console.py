"""What all commands share: progress on standard error, and exit codes."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

import typer

from seqdesign.common import progress
from seqdesign.common.errors import InputError, SeqDesignError

LIMIT_BROKEN = 1
BAD_INPUT = 2
OUR_FAULT = 3  # and running out of memory: nothing was judged
INTERRUPTED = 130


@contextmanager
def running() -> Iterator[None]:
    """Wrap a command's work: show its progress, and turn its errors into exit codes."""
    try:
        with _progress_bars():
            yield
    except SeqDesignError as error:
        typer.echo(f"error: {error}", err=True)
        raise typer.Exit(BAD_INPUT if isinstance(error, InputError) else LIMIT_BROKEN) from None
    except MemoryError:
        typer.echo("error: out of memory. Ask for a smaller matrix or fewer shots.", err=True)
        raise typer.Exit(OUR_FAULT) from None
    except KeyboardInterrupt:
        typer.echo("Interrupted.", err=True)
        raise typer.Exit(INTERRUPTED) from None
    except (typer.Exit, typer.Abort, typer.BadParameter):
        raise
    except Exception:
        report_fault()
        raise typer.Exit(OUR_FAULT) from None


def report_fault() -> None:
    """Print the exception that is being handled."""
    traceback.print_exc()
    typer.echo(
        "error: this is a fault in seqdesign or its install, and no verdict on your file. Please "
        "report it with the lines above.",
        err=True,
    )


@contextmanager
def _progress_bars() -> Iterator[None]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    bars = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )

    @contextmanager
    def display(description: str, total: int | None) -> Iterator[progress.Advance]:
        task = bars.add_task(description, total=total)
        bars.start()
        try:
            yield lambda units: bars.advance(task, units)
        finally:
            bars.remove_task(task)
            if not bars.tasks:
                bars.stop()

    with progress.shown_on(display if sys.stderr.isatty() else None):
        yield
