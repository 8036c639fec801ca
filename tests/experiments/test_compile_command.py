"""``madvm compile``."""

import functools

import pytest

from madvm_env.compiled import cache
from madvm_env.policies import make_policy

AFTER_THE_WARM_UPS = """
import contextlib, io
from madvm_env.compiled import cache
from madvm_env.experiments.cli import main
from madvm_env.experiments.warm_up import warm_ups

for name, warm_up in warm_ups().items():
    if name != "madvm-distributed":  # its kernels run in other processes
        warm_up()

wanted = []
load = cache.load
cache.load = lambda digest: wanted.append(digest) or load(digest)
with contextlib.redirect_stdout(io.StringIO()):
    for preset in ("MadVM-v0", "MadVM-Cloud-v0"):
        assert main(f"compare --preset {preset} --n-vms 300 --episode-slots 60".split()) == 0
print(len(wanted))
"""


@pytest.mark.long
def test_a_comparison_needs_no_kernel_beyond_the_warm_ups(python):
    assert python(AFTER_THE_WARM_UPS).strip() == "0"


def test_it_names_the_folder_and_what_it_left_out(madvm, monkeypatch):
    calls = {"fine": int, "refused": functools.partial(make_policy, "no-such-policy")}
    monkeypatch.setattr("madvm_env.experiments.cli.compile.warm_ups", lambda: calls)
    done = madvm("compile", "--workers", 1)
    assert done.returncode == 0
    assert "Left out refused" in done.stdout
    assert str(cache.FOLDER) in done.stdout


def test_a_cache_that_cannot_be_written_is_an_error(madvm, monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setattr(cache, "FOLDER", tmp_path / "file/kernels")
    done = madvm("compile")
    assert done.returncode == 2
    assert "Set NUMBA_CACHE_DIR" in done.stderr
