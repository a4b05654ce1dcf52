import shutil

import pytest

from tests.workbench.drafts import SMALL
from tools.workbench_client import running_workbench


@pytest.fixture(scope="session")
def served_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served") / "study"
    folder.mkdir()
    return folder


@pytest.fixture(scope="session")
def workbench(served_folder):
    """One real server for all tests, as starting its workers takes seconds."""
    with running_workbench(served_folder) as running:
        yield running


@pytest.fixture
def study(served_folder):
    """The server's folder, with only small.toml in it."""
    for path in served_folder.iterdir():
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()
    (served_folder / "small.toml").write_text(SMALL)
    return served_folder
