import warnings

import pytest

from madvm_env.traces import TraceError, TraceWarning, load, loading
from madvm_env.traces.questions import Question

from .offers import assert_is_cpu_use, outcomes


@pytest.fixture(autouse=True)
def every_offer_works(monkeypatch):
    """Whenever a test's file draws a question, each of the offers is tried too."""
    plain_load = loading._load

    def try_the_offers(source, options):
        with monkeypatch.context() as patch:
            patch.setattr(loading, "_load", plain_load)
            try:
                for trace in outcomes(source, dict(options)):
                    assert_is_cpu_use(trace)
            except TraceError as error:
                pytest.fail(f"An offer leads to a refusal: {error}")

    def checked_load(source, options):
        try:
            return plain_load(source, options)
        except Question:
            try_the_offers(source, options)
            raise

    monkeypatch.setattr(loading, "_load", checked_load)


@pytest.fixture
def write(tmp_path):
    """Writes text or bytes to a file, and returns its path."""

    def write(content, name="table.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def quietly():
    """`load` without its warning. The trace's notes say the same."""

    def quietly(source, **options):
        with warnings.catch_warnings(action="ignore", category=TraceWarning):
            return load(source, **options)

    return quietly


@pytest.fixture
def read(write, quietly):
    """Loads text or bytes as a file."""
    return lambda content, **options: quietly(write(content), **options)


@pytest.fixture
def tiny_chunks(monkeypatch):
    """Makes a small input span many chunks, sorted runs and blocks."""
    for name, size in {
        "readers.tables.decode.BLOCK_BYTES": 97,
        "readers.tables.frames.CHUNK_CELLS": 1,
        "readers.tables.workbook.ROWS_PER_BLOCK": 7,
        "binning.external_sort.RUN": 32,
        "binning.external_sort.BLOCK": 4,
        "binning.external_sort.BUFFER_BYTES": 500,
        "binning.gaps.BLOCK_CELLS": 40,
    }.items():
        monkeypatch.setattr(f"madvm_env.traces.{name}", size)


@pytest.fixture
def folder(write, tmp_path):
    def make(files):
        for name, content in files.items():
            write(content, f"data/{name}")
        return tmp_path / "data"

    return make
