"""The commands `validate` and `scanners`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from seqdesign.cli.console import BAD_INPUT, LIMIT_BROKEN, running
from seqdesign.common.errors import InputError

if TYPE_CHECKING:
    from markupsafe import Markup

    from seqdesign.scanners.profile import Profile

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]
Asc = Annotated[Path | None, typer.Option(help="A Siemens gradient file, for PNS and resonances.")]


def validate(
    files: Annotated[list[Path], typer.Argument(metavar="FILE.seq...", help="Pulseq files.")],
    scanner: Annotated[str, typer.Option(help="A bundled profile's name, or a TOML file.")],
    asc: Asc = None,
    nucleus: Annotated[
        str | None, typer.Option(help="Such as 23Na. By default the file's own, or else 1H.")
    ] = None,
    as_json: AsJson = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Write a report with plots.")
    ] = None,
) -> None:
    """Check Pulseq files against a scanner's limits."""
    with running():
        from seqdesign.common.files import write_text
        from seqdesign.formats.acoustic_response import acoustic_response_of
        from seqdesign.scanners.nuclei import nucleus_name
        from seqdesign.validation.run import scanner_profile

        profile = scanner_profile(scanner, asc)
        acoustic_response_of(profile)  # A bad one is reported once, as no fault of the files.
        nucleus = None if nucleus is None else nucleus_name(nucleus)
        if report is not None and report.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"--report {report}: a report's name ends in .html.")
        outcomes = [_check(path, profile, nucleus, not as_json, bool(report)) for path in files]
        results = [result for result, _ in outcomes]
        if report is not None and any("error" not in result for result in results):
            from seqdesign.report.page import page

            verdicts = [parts[0] for _, parts in outcomes]
            details = [section for _, parts in outcomes for section in parts[1:]]
            write_text(report, page(f"Validation on {profile.name}", *verdicts, *details))
        if as_json and (len(results) > 1 or "error" not in results[0]):
            typer.echo(json.dumps(results if len(results) > 1 else results[0], indent=2))
    if any("error" in result for result in results):
        raise typer.Exit(BAD_INPUT)
    if not all(result["passed"] for result in results):
        raise typer.Exit(LIMIT_BROKEN)


def _check(
    path: Path, profile: "Profile", nucleus: str | None, show: bool, plot: bool
) -> tuple[dict[str, Any], list["Markup"]]:
    """One file's JSON and its parts of the report. A bad file does not stop the others."""
    from markupsafe import Markup

    from seqdesign.report.terminal import print_validation
    from seqdesign.validation import run

    try:
        validation = run.validate(path, profile, nucleus=nucleus)
    except InputError as error:
        typer.echo(f"error: {error}", err=True)
        refusal = Markup('<p class="verdict fail">Not checked. {}</p>').format(error)
        return {"schema": 1, "passed": False, "file": path.name, "error": str(error)}, [refusal]
    if show:
        print_validation(validation)
    if not plot:
        return validation.to_json(), []
    from seqdesign.report.validation import validation_section, verdict_section

    return validation.to_json(), [verdict_section(validation), validation_section(validation)]


def scanners(
    name: Annotated[
        str | None, typer.Argument(help="A profile to show in full: a name or a TOML file.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List the bundled scanner profiles, or show one."""
    with running():
        from seqdesign.report.terminal import print_profile, print_scanners
        from seqdesign.scanners.profile import bundled_profiles, load_profile

        profiles = [load_profile(each) for each in ([name] if name else bundled_profiles())]
        if as_json:
            tables = [{"schema": 1, **profile.model_dump(mode="json")} for profile in profiles]
            typer.echo(json.dumps(tables[0] if name else tables, indent=2))
        elif name:
            print_profile(profiles[0])
        else:
            print_scanners(profiles)
