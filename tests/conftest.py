import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from support import AsIfLarge

from stochepi.cli import main
from stochepi.model.network import Network

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    for item in items:
        if "split-step" in item.name:  # the engines' shared tests have conditions on purpose
            item.add_marker(pytest.mark.filterwarnings("ignore:A split step can overshoot"))


@pytest.fixture(autouse=True)
def _choose_engine(request, monkeypatch):
    parameters = getattr(request.node, "callspec", None)
    if parameters and isinstance(parameters.params.get("method"), AsIfLarge):
        monkeypatch.setattr(Network, "is_large", True)


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run the command line in an empty folder; returns exit code, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments):
        with pytest.raises(SystemExit) as ending:
            main([str(argument) for argument in arguments])
        return ending.value.code, *capsys.readouterr()

    return invoke


@pytest.fixture(scope="session")
def reference_data():
    if not (folder := os.environ.get("STOCHEPI_REFERENCE_DATA")):
        pytest.skip("STOCHEPI_REFERENCE_DATA does not point at the public test files")
    return Path(folder)
