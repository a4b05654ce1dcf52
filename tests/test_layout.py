"""The shape of the package. import-linter holds its layers."""

import ast
import re

from tests.manual import ROOT

PACKAGE = ROOT / "seqdesign"
VENDOR_NAMES = {"ge", "siemens", "generic"}


def test_the_manual_shows_every_top_folder():
    folders = sorted(path.parent.name for path in PACKAGE.glob("*/__init__.py"))
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    assert len(folders) <= 12
    assert sorted(re.findall(r"(?m)^\| `(\w+)/` \|", page.split("### ")[0])) == folders


def vendor_questions(source):
    """The lines that compare something with a vendor's name, or match it against one."""
    return [
        node.lineno
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Compare | ast.MatchValue)
        for part in ast.walk(node)
        if isinstance(part, ast.Constant) and part.value in VENDOR_NAMES
    ]


def test_only_the_vendors_know_which_vendor_a_scanner_has():
    assert vendor_questions('a = 1\nif p.vendor in ("ge", "x"): pass') == [2]
    asking = {
        str(path.relative_to(PACKAGE)): lines
        for path in PACKAGE.rglob("*.py")
        if path.parent.name != "vendors"
        if (lines := vendor_questions(path.read_text(encoding="utf-8")))
    }
    assert asking == {}
