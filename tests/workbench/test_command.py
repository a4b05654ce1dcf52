"""`seqdesign open`: what it opens, how it starts the browser, and how it ends."""

import os
import signal
import socket
import sys
import time
from pathlib import Path

import pytest
from typer.testing import CliRunner

from seqdesign.cli import app
from seqdesign.workbench.folder import OutsideError
from seqdesign.workbench.launch import prepare_launch
from tests.scanners.gradient_files import write_asc
from tests.workbench.drafts import SMALL
from tools.workbench_client import running_workbench


def children_of(process):
    lists = Path(f"/proc/{process.pid}/task").glob("*/children")
    return [int(child) for each in lists for child in each.read_text().split()]


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()


@pytest.mark.skipif(sys.platform != "linux", reason="finds the workers in /proc")
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL], ids=["Ctrl-C", "killed"])
def test_it_opens_the_browser_privately_and_its_workers_end_with_it(tmp_path, ending):
    scratch, browser, asked = tmp_path / "scratch", tmp_path / "browser", tmp_path / "asked"
    scratch.mkdir()
    browser.write_text(f'#!/bin/sh\necho "$@" > {asked}.new && mv {asked}.new {asked}\n')
    browser.chmod(0o755)
    variables = os.environ | {"BROWSER": str(browser), "TMPDIR": str(scratch)}
    with running_workbench(tmp_path, [], variables=variables) as workbench:
        assert eventually(asked.exists)
        forward = Path(asked.read_text().strip().removeprefix("file://"))
        assert workbench.prefix.strip("/") not in asked.read_text()
        assert workbench.address in forward.read_text()
        assert forward.parent.stat().st_mode & 0o077 == 0

        search = workbench.ask("starter", kind="best", scanner="siemens_prisma")["draft"]
        events = workbench.events("card", draft=search)
        assert next(events)["event"] == "step"
        workers = children_of(workbench.process)
        assert len(workers) >= 2
        workbench.process.send_signal(ending)
        code = workbench.process.wait(60)
        events.close()
    assert eventually(lambda: not any(map(is_running, workers)))
    if ending == signal.SIGINT:
        assert (code, list(scratch.iterdir())) == (0, [])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.toml"], "absent.toml is not a file"),
        (["broken.toml"], "broken.toml is not valid TOML"),
        (["large.toml"], "over the size limit"),
        (["--scanner", "siemens_prism"], "Did you mean 'siemens_prisma'"),
        (["--port", "TAKEN"], "Choose another"),
    ],
)
def test_bad_input_is_refused_before_anything_starts(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    Path("broken.toml").write_text("scanner = ")
    Path("large.toml").write_text("#" * 200_000)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        arguments = [each.replace("TAKEN", str(taken.getsockname()[1])) for each in arguments]
        result = CliRunner().invoke(app, ["open", "--no-browser", *arguments])
    assert result.exit_code == 2
    assert message in result.output


def test_the_folder_is_the_current_one_or_else_the_files_own(tmp_path, monkeypatch):
    for name in ("here/sub", "there"):
        (tmp_path / name).mkdir(parents=True)
        (tmp_path / name / "small.toml").write_text(SMALL)
    monkeypatch.chdir(tmp_path / "here")
    inside = prepare_launch(Path("sub/small.toml"), None)
    assert (inside.folder.root, inside.target) == (tmp_path / "here", "sub/small.toml")
    elsewhere = prepare_launch(Path("../there/small.toml"), "GE-MR750")
    assert (elsewhere.folder.root, elsewhere.target) == (tmp_path / "there", "small.toml")
    assert elsewhere.scanner == "ge_mr750"


def test_a_scanner_on_the_command_line_may_lie_outside_with_its_files(tmp_path, monkeypatch):
    (tmp_path / "study").mkdir()
    monkeypatch.chdir(tmp_path / "study")
    asc = write_asc(tmp_path)
    (tmp_path / "site.toml").write_text(f'extends = "siemens_prisma"\nasc = "{asc.name}"')
    launch = prepare_launch(None, "../site.toml")
    assert launch.folder.find(launch.scanner).samefile(tmp_path / "site.toml")
    assert launch.folder.checked(Path(launch.scanner).parent / asc.name).samefile(asc)
    with pytest.raises(OutsideError):
        launch.folder.find("../other.toml")
