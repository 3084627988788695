import compileall
import csv
import gc
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings
from sampling import FACTOR

from islands.backends import spares
from islands.cli.main import exit_status

ROOT = Path(__file__).parents[1]

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25 * FACTOR,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_sessionstart(session):
    """On all cores at once, and so that no test's output depends on what is compiled already."""
    if not hasattr(session.config, "workerinput"):
        # The tests start some hundred processes, which would each compile the sources where Python
        # writes no bytecode, and each start threads for NumPy that only spin.
        compileall.compile_dir(ROOT / "islands", quiet=1)
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        subprocess.run([sys.executable, "-m", "islands", "compile"], check=True)


def pytest_collection_finish():
    """The collector of garbage would otherwise walk all that the tests imported, again and
    again."""
    gc.freeze()


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture(autouse=True)
def no_cluster_from_the_environment(monkeypatch):
    monkeypatch.delenv("RAY_ADDRESS", raising=False)


@pytest.fixture(autouse=True)
def no_ray_from_an_earlier_test():
    yield
    spares.close_all()


@pytest.fixture
def cli(capsys):
    def call(*arguments):
        status = exit_status([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return call


@pytest.fixture(scope="session")
def fixtures():
    return ROOT / "tests" / "fixtures"


@pytest.fixture(scope="session")
def cases(fixtures):
    """Small inputs that have been misread or missolved."""
    return fixtures / "cases"


@pytest.fixture(scope="session")
def instances():
    return ROOT / "instances"


@pytest.fixture(scope="session")
def data():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public instances are not at ../shared/data")
    return folder


@pytest.fixture(scope="session")
def published(data):
    with (data / "references.csv").open() as file:
        return {row["instance"]: int(row["cost"]) for row in csv.DictReader(file)}
