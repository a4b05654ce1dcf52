"""Libraries are loaded late, so the first to need one may be any thread, or two at once."""

import ast
import subprocess
import sys
from pathlib import Path

import seqdesign

PACKAGE = Path(seqdesign.__file__).parent

# The first thread is held inside `import matplotlib`, just after that has loaded `cbook`.
MEETING = """
import sys
import threading
from concurrent.futures import ThreadPoolExecutor, wait

from seqdesign.imaging.simulation.anatomy import default_picture

assert "matplotlib" not in sys.modules
halfway, go_on = threading.Event(), threading.Event()

def hold(frame, event, argument):
    if frame.f_globals.get("__name__") != "matplotlib":
        return None
    if "cbook" in frame.f_globals:
        halfway.set()
        go_on.wait(60)
    return hold

def held():
    sys.settrace(hold)
    return default_picture()

with ThreadPoolExecutor(2) as pool:
    first = pool.submit(held)
    assert halfway.wait(60)
    second = pool.submit(default_picture)
    wait([second], 0.5)
    go_on.set()
    first.result(), second.result()
"""

EVERY_MODULE = """
import importlib
import pkgutil

import seqdesign
from seqdesign.common import imports

imports.IMPORT_LOCK = seqdesign.IMPORT_LOCK = None  # `with None` raises.
for module in pkgutil.walk_packages(seqdesign.__path__, "seqdesign."):
    if module.name != "seqdesign.__main__":
        importlib.import_module(module.name)
"""


def unlocked(node, late=False):
    """The lines of imports that run in a function, outside `with IMPORT_LOCK`."""
    if isinstance(node, ast.With) and ast.unparse(node.items[0]) == "IMPORT_LOCK":
        return []
    called = isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module")
    if late and (called or isinstance(node, ast.Import | ast.ImportFrom)):
        return [node.lineno]
    late = late or isinstance(node, ast.FunctionDef)
    return [line for child in ast.iter_child_nodes(node) for line in unlocked(child, late)]


def test_a_thread_waits_for_a_library_that_another_has_half_loaded():
    subprocess.run([sys.executable, "-c", MEETING], check=True)


def test_every_late_import_of_the_library_takes_the_lock():
    assert unlocked(ast.parse("def f():\n    if True:\n        import a")) == [3]
    found = [
        f"{path.relative_to(PACKAGE)}:{line}"
        for path in sorted(PACKAGE.rglob("*.py"))
        if path.parent != PACKAGE / "cli"  # A command imports on one thread, before its work.
        for line in unlocked(ast.parse(path.read_text(encoding="utf-8")))
    ]
    assert found == []


def test_no_module_takes_the_lock_while_it_loads():
    # It would deadlock with a thread that has the lock and waits for that module.
    subprocess.run([sys.executable, "-c", EVERY_MODULE], check=True)
