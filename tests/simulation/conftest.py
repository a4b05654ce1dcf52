import pytest

from tests.simulation import files


@pytest.fixture(scope="session")
def cartesian(tmp_path_factory):
    return files.cartesian(tmp_path_factory.mktemp("seq") / "cartesian.seq")


@pytest.fixture(scope="session")
def epi(tmp_path_factory):
    return files.epi(tmp_path_factory.mktemp("seq") / "epi.seq")
