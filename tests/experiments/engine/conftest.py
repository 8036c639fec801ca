import json
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest

POLICIES = """
import os, time
from pathlib import Path
from madvm_env.policies import Policy

class Logged(Policy):
    '''Notes each run in a file, and may then wait for another file, fail or crash.'''

    def __init__(self, tag, then=None):
        self.tag, self.then = tag, then

    def reset(self, datacenter, history):
        here = Path(__file__).parent
        with (here / "log").open("a") as log:
            print(self.tag, os.getpid(), file=log)
        while self.then == "wait" and not (here / "go").exists():
            time.sleep(0.05)
        if self.then == "fail" and not (here / "go").exists():
            raise ValueError("=not yet")
        if self.then == "crash":
            os._exit(1)

    def act(self, observation):
        return observation["placement"]
"""


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)


@pytest.fixture
def children_hear_ctrl_c():
    """A shell's background job ignores SIGINT, and its children would inherit that."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(name="wait_until")
def waiting():
    return wait_until


@pytest.fixture
def logged(tmp_path):
    """A user's policy file, and what it has logged."""
    (tmp_path / "mine.py").write_text(POLICIES)
    (tmp_path / "log").touch()

    def lines():
        return [line.split() for line in (tmp_path / "log").read_text().splitlines()]

    return SimpleNamespace(
        policy=lambda tag, then=None: f"{tmp_path / 'mine.py'}:Logged:tag={tag},then={then}",
        tags=lambda: sorted(tag for tag, _ in lines()),
        pid=lambda tag: int(dict(lines())[tag]),
        go=(tmp_path / "go").touch,
    )


@pytest.fixture(scope="session")
def scheduler(tmp_path_factory):
    """The address of a scheduler with two workers, started as in docs/results.md."""
    distributed = pytest.importorskip("distributed")
    folder = tmp_path_factory.mktemp("cluster")
    file = folder / "scheduler.json"
    processes = []

    def start(*arguments):
        quiet = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        command = [sys.executable, "-m", "dask", *arguments, *quiet]
        processes.append(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0", "--scheduler-file", str(file))
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        for _ in range(2):
            start("worker", address, "--nthreads", "1")
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address
    finally:
        for process in processes:
            process.kill()
            process.wait()
