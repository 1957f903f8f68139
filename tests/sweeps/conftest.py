import shutil

import pytest

from tests.sweeps.examples import sweep


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    return sweep(tmp_path_factory.mktemp("undisturbed"))


@pytest.fixture
def used(undisturbed, tmp_path):
    """A copy of the finished sweep's folder."""
    return shutil.copytree(undisturbed.folder, tmp_path / "used")
