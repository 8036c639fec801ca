"""The cache of parsed traces."""

import numpy as np
import pytest

from madvm_env.traces import Trace, TraceError, load
from madvm_env.traces.named import cache
from madvm_env.traces.trace import full_digest


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path / "cache")
    return tmp_path / "cache"


def test_a_copy_serves_until_the_archive_or_our_code_changes(tmp_path, folder, monkeypatch):
    archive = tmp_path / "archive"
    parsed = []

    def level():
        def parse():
            parsed.append(float(archive.read_text()))
            return Trace(np.full((3, 2), parsed[-1]))

        return cache.parsed_once("name:1", archive, parse).demand.max()

    archive.write_text("1")
    assert [level(), level()] == [1, 1]
    archive.write_text("2")
    assert [level(), level()] == [2, 2]
    assert parsed == [1, 2]

    monkeypatch.setattr(cache, "_SOURCE", b"edited")
    level()
    assert parsed == [1, 2, 2]

    (copy,) = folder.iterdir()
    copy.write_bytes(copy.read_bytes()[:-30])
    assert level() == 2

    copy.unlink()
    folder.rmdir()
    folder.touch()  # so that nothing can be written there
    assert level() == 2


def test_a_real_trace_is_the_same_from_its_copy(real_traces, folder, tmp_path, monkeypatch):
    parsed = load("google-jobs")
    assert len(list(folder.iterdir())) == 1
    copied = load("google-jobs")
    assert full_digest(copied) == full_digest(parsed)
    assert copied.notes == parsed.notes
    assert copied.vm_names == parsed.vm_names
    assert load("google-jobs", slot_seconds=300).n_slots == 2 * parsed.n_slots

    monkeypatch.setenv("MADVM_DATA", str(tmp_path))
    with pytest.raises(TraceError, match="madvm traces fetch"):
        load("google-jobs")
