"""Validations and profiles as tables in a terminal."""

import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from seqdesign.report.wording import cells, profile_rows
from seqdesign.scanners.profile import Profile

if TYPE_CHECKING:  # Listing scanners need not wait for numba.
    from seqdesign.validation.run import Validation

_STYLES = {"pass": "green", "warn": "yellow", "fail": "bold red", "skipped": "dim"}
_PIPED_WIDTH = 160


def print_validation(validation: "Validation") -> None:
    """The verdict, then the checks as a table."""
    table = _table("check", "status", "value / limit", "block", "time (s)")
    table.add_column("finding", overflow="fold")
    for check in validation.checks:
        for finding in check.findings:
            cell = cells(finding)
            amounts = " / ".join(filter(None, (cell["value"], cell["limit"])))
            unit = "" if check.id == "pns" else cell["unit"]
            table.add_row(
                check.id if finding is check else "",
                _text(finding.status, _STYLES[finding.status]),
                _text(f"{amounts} {unit}"),
                cell["block"],
                cell["time"],
                _text(finding.message),
            )
    console, sequence = _console(), validation.sequence
    style = "bold " + _STYLES[validation.status]
    console.print(_text(f"{sequence.path.name}: {validation.verdict}", style), soft_wrap=True)
    console.print(table)
    if validation.sound_note:
        console.print(_text(validation.sound_note), soft_wrap=True)
    console.print(_text(validation.notice, "dim"), soft_wrap=True)


def print_scanners(profiles: Iterable[Profile]) -> None:
    table = _table("name", "B0 (T)", "mT/m", "T/m/s", "PNS model", "bands")
    table.add_column("description", overflow="fold")
    for profile in profiles:
        figures = (profile.b0_T, profile.gmax_mT_per_m, profile.smax_T_per_m_per_s)
        model = "needs .asc" if profile.pns_is_estimate else profile.pns_model
        bands = str(len(profile.limits().bands))
        row = (profile.name, *(f"{x:g}" for x in figures), model, bands, profile.description)
        table.add_row(*map(_text, row))
    _console().print(table)


def print_profile(profile: Profile) -> None:
    table = _table("key")
    table.add_column("value", overflow="fold")
    for row in (*profile_rows(profile), *(("source", text) for text in profile.sources)):
        table.add_row(*map(_text, row))
    _console().print(table)


def _table(*narrow_columns: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)
    for name in narrow_columns:
        table.add_column(name, no_wrap=True)
    return table


def _console() -> Console:
    return Console(highlight=False, width=None if sys.stdout.isatty() else _PIPED_WIDTH)


def _text(text: str, style: str = "") -> Text:
    """Users' text stays text: no markup, no control codes, nothing the terminal cannot encode."""
    printable = "".join(letter if letter.isprintable() else "?" for letter in text)
    encoding = sys.stdout.encoding or "utf-8"
    if not "µ".encode(encoding, errors="ignore"):
        printable = printable.replace("µ", "u")
    return Text(printable.encode(encoding, errors="replace").decode(encoding), style=style)
