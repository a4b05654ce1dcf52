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


def powers_in_kernels(source):
    """The lines of compiled functions that raise something other than a literal to a power."""
    return [
        node.lineno
        for function in ast.walk(ast.parse(source))
        if isinstance(function, ast.FunctionDef)
        if re.search(r"njit|kernel|inlined", " ".join(map(ast.unparse, function.decorator_list)))
        for node in ast.walk(function)
        if isinstance(node, ast.BinOp | ast.AugAssign) and isinstance(node.op, ast.Pow)
        if not isinstance(getattr(node, "left", None), ast.Constant)
    ]


def test_no_kernel_rounds_by_what_was_compiled_before_it():
    """numba compiles `**` once, with the fastmath of the first kernel that uses it."""
    assert powers_in_kernels("@njit\ndef f(x):\n y = 2**31\n x **= 2\n return x**2") == [4, 5]
    raising = {
        str(path.relative_to(PACKAGE)): lines
        for path in PACKAGE.rglob("*.py")
        if (lines := powers_in_kernels(path.read_text(encoding="utf-8")))
    }
    assert raising == {}
