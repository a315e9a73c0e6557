import gc
import json
import os
import signal

import pytest
from helpers.clusters import cluster, launch, running_cluster  # noqa: F401
from helpers.reference_data import SHARED

from bilevel_models.cli import main

# On Python 3.11, dask's profiler can deadlock a worker with the garbage collector. Subprocesses inherit this.
os.environ["DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"] = "False"


def pytest_collection_finish():
    # Labelled algebra makes many small objects, and each collection would also walk all the imported libraries.
    gc.freeze()
    gc.set_threshold(50_000)
    # Otherwise each command and worker that a test starts compiles the package again.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_is_heard():
    """A run that is started in the background inherits an ignored SIGINT."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def shared():
    """The reference answers, which lie beside the checkout and are not part of it."""
    if not (SHARED / "reference").is_dir():
        pytest.skip("no reference data beside the checkout")
    return SHARED


@pytest.fixture
def bilevel(capfd):
    """Runs a command with --json, and returns its exit status and the one object on standard output."""

    def run(*arguments):
        status = main([*map(str, arguments), "--json"])
        return status, json.loads(capfd.readouterr().out)

    return run


@pytest.fixture
def all_are_large(monkeypatch):
    """The devices for large models run on any."""
    monkeypatch.setattr("bilevel_models.methods.base._LARGE", 0)
    monkeypatch.setattr("bilevel_models.methods.base._LARGE_WITH_INTEGERS", 0)
    monkeypatch.setattr("bilevel_models.methods.relaxators.price_branching._LEAST_CONDITIONS", 0)
