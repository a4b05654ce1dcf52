import hashlib
import json

import pytest
from typer.testing import CliRunner

from seqdesign.cli import app
from seqdesign.common.version import __version__
from tests.pulseq.handwritten import adc, block, pulse, trap, write
from tests.scanners.gradient_files import write_asc

PRISMA = ("--scanner", "siemens_prisma")


def run(*arguments, charset="utf-8"):
    return CliRunner(charset=charset).invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def files(tmp_path):
    shot = [block(1200, rf=pulse(), z=trap(5)), block(1000, x=trap(8), adc=adc())]
    good = write(tmp_path, shot, "good [red].seq")
    steep = write(tmp_path, [*shot, block(1000, y=trap(20.002, rise=100))], "steep.seq")
    (tmp_path / "cut.seq").write_bytes(good.read_bytes()[:400])
    return good, steep, tmp_path / "cut.seq"


def test_exit_codes_and_the_table(files):
    good, steep, cut = (run("validate", path, *PRISMA) for path in files)
    assert (good.exit_code, steep.exit_code, cut.exit_code) == (0, 1, 2)
    assert good.stdout.startswith("good [red].seq: PNS NOT CHECKED")
    assert "Otherwise PASS on siemens_prisma" in good.stdout.splitlines()[0]
    assert "does not replace the scanner's own checks" in good.stdout
    assert "200.02 / 200 T/m/s" in steep.stdout
    assert (cut.stdout, "cut.seq, line" in cut.stderr) == ("", True)


def test_a_terminal_that_has_only_ascii(files):
    assert "4 / 1 us" in run("validate", files[0], *PRISMA, charset="ascii").stdout


def test_json_of_one_file(files, tmp_path):
    asc = write_asc(tmp_path)
    result = json.loads(run("validate", files[1], *PRISMA, "--json", "--asc", asc).stdout)
    assert (result["schema"], result["passed"], result["adc_samples"]) == (1, False, 100)
    assert result["duration_s"] == 0.0032
    assert result["peak_gradient_mT_per_m"] == {"x": 8, "y": 20.002, "z": 5, "norm": 20.002}
    checks = {check["id"]: check for check in result["checks"]}
    assert (
        " ".join(checks)
        == "gradient slew continuity timing adc rf pns resonance signature vendor interpreter"
    )
    expected = {"status": "fail", "value": 200.02, "limit": 200, "block": 3, "time_s": 0.0022}
    assert {key: checks["slew"][key] for key in expected} == expected
    assert "SAFE" in checks["pns"]["message"]


def test_several_files_get_the_worst_exit_code(files):
    assert run("validate", *files[:2], *PRISMA).exit_code == 1
    result = run("validate", *files[::-1], *PRISMA, "--json")
    assert result.exit_code == 2
    assert [each["passed"] for each in json.loads(result.stdout)] == [False, False, True]


def test_another_nucleus(files):
    result = run("validate", files[0], "--scanner", "generic_40_150", "--nucleus", "13C")
    assert result.exit_code == 1
    assert "slew. Judged for 13C" in result.stdout


@pytest.mark.parametrize(
    "options",
    [
        ("--scanner", "prisma"),
        (*PRISMA, "--asc", "gone.asc"),
        (*PRISMA, "--nucleus", "x"),
        (*PRISMA, "--report", "a.seq"),
    ],
)
def test_bad_options(files, options):
    result = run("validate", files[0], *options)
    assert (result.exit_code, result.stdout, result.stderr[:6]) == (2, "", "error:")


def test_the_report_identifies_its_subject_and_keeps_text_as_text(tmp_path):
    script = "<script>alert(1)</script>"
    blocks = [block(1000, y=trap(30, rise=100)), block(1000, adc=adc(delay=0), ext=[(script, "1")])]
    path = write(tmp_path, blocks, "a&b.seq", Name=script, **{script: 1})
    profile = tmp_path / "site.toml"
    profile.write_text(f'extends = "siemens_prisma"\nname = "{script}"\nsources = ["{script}"]')
    (tmp_path / "bad.seq").write_text(script)
    report = tmp_path / "new" / "report.html"
    result = run("validate", path, tmp_path / "bad.seq", "--scanner", profile, "--report", report)
    html = report.read_text(encoding="utf-8")
    assert result.exit_code == 2
    assert "<script" not in html
    digest = hashlib.sha256(path.read_bytes()).hexdigest()
    for text in ("&lt;script&gt;", "a&amp;b.seq", digest, __version__, "SAR", "gmax_mT_per_m = 80"):
        assert text in html
    for picture in ("around block 1", "around block 2", "stimulation over time", "spectrum of"):
        assert picture in html


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "only", [block(0, ext=[("ODD", "1")]), block(9e9), block(100, x=trap(1, 0, 0))]
)
def test_reports_of_files_with_nothing_to_plot(tmp_path, only):
    run(
        "validate",
        write(tmp_path, [only]),
        "--scanner",
        "ge_mr750",
        "--report",
        tmp_path / "r.html",
    )
    assert "FAIL on ge_mr750" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_scanners():
    assert "generic_40_150" in run("scanners").stdout
    assert "opts.m" in run("scanners", "GE MR750").stdout
    assert json.loads(run("scanners", "ge_premier", "--json").stdout)["gmax_mT_per_m"] == 70
    assert run("scanners", "philips").exit_code == 2
