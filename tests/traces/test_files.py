"""Folders and archives, round trips through every form, and damaged bytes."""

import gzip
import io
import tarfile
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from madvm_env.traces import Trace, TraceError, limits, load, stored

FILES = {
    "data/vm10.csv": b"time,cpu\n0,0.1\n",
    "data/vm2.csv.gz": gzip.compress(b"time,cpu\n0,0.2\n"),
}
STRAYS = ("data/.DS_Store", "data/._vm10.csv", "__MACOSX/data/x", "README", "data/readme.txt")


def tarred(files, mode="w:gz"):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode=mode) as tar:
        for name, data in files.items():
            member = tarfile.TarInfo(f"./{name}")
            member.size = len(data)
            tar.addfile(member, io.BytesIO(data))
    return buffer.getvalue()


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def saved(save):
    save(buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.mark.parametrize("pack", [None, tarred, zipped])
def test_folders_and_archives_skip_stray_files(write, tmp_path, pack):
    files = FILES | dict.fromkeys(STRAYS, b"\0\1 junk")
    for name, data in ({"all": pack(files)} if pack else files).items():
        write(data, name)
    source = tmp_path / "all" if pack else tmp_path
    before = set(tmp_path.rglob("*"))
    trace = load(source)
    assert trace.vm_names == ("vm2", "vm10")
    assert trace.demand.tolist() == [[0.2, 0.1]]
    assert "Skipped files that are not data" in " ".join(trace.notes)
    assert load(source, files="vm1*").vm_names == ("vm10",)
    assert set(tmp_path.rglob("*")) == before


def test_files_of_different_times_are_joined(write, tmp_path):
    write("time,a,b\n600,.3,.4\n", "1.csv")
    write("time,b,a\n0,.2,.1\n", "2.csv")
    assert load(tmp_path).demand.tolist() == [[0.1, 0.2], [0.3, 0.4]]


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped({"a.csv": data})])
def test_the_unpacked_size_is_limited(read, monkeypatch, pack):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(TraceError, match="limit of 1,000 bytes"):
        read(pack(b"0.5\n" * 300))


def test_a_tar_that_ends_between_files_is_refused(read):
    with pytest.raises(TraceError, match="cut short"):
        read(tarred(FILES, "w")[:1024])


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def random_table(rng):
    slots = rng.integers(2, 90)
    n_vms = rng.integers(1, 6)
    values = (rng.random((slots, n_vms)) * (rng.random((slots, n_vms)) > 0.2)).round(6)
    times = pd.date_range("2024-01-13", periods=slots, freq="10min", name="time")
    return pd.DataFrame(values, times, [f"vm é{vm}" for vm in range(n_vms)])


def forms(wide, rng):
    """The same table as the bytes of each kind of file."""
    long = (
        wide.reset_index()
        .melt("time", var_name="vm", value_name="cpu")
        .sample(frac=1, random_state=rng)
    )
    for frame in (wide.reset_index(), wide.reset_index(drop=True), long):
        separator = pick(rng, [",", ";", "\t"])
        text = frame.to_csv(
            sep=separator,
            decimal="." if separator == "," else pick(rng, [".", ","]),
            index=rng.random() < 0.5,
            quoting=int(rng.integers(2)),
            lineterminator=pick(rng, ["\n", "\r\n", "\r"]),
            date_format=pick(rng, ["%Y-%m-%dT%H:%M:%SZ", "%d.%m.%Y %H:%M", "%m/%d/%y %I:%M %p"]),
        ).encode(pick(rng, ["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
        yield text
        yield pick(
            rng, [gzip.compress, lambda t: tarred({"t.csv": t}), lambda t: zipped({"t.csv": t})]
        )(text)
        yield saved(frame.to_parquet)
        yield saved(frame.to_excel)
    yield saved(wide.to_parquet)
    yield saved(lambda file: np.save(file, wide.to_numpy()))
    yield saved(lambda file: np.savetxt(file, wide.to_numpy()))


@pytest.mark.parametrize("seed", range(12))
def test_any_table_in_any_form_reads_back_the_same(seed, read, tiny_chunks):
    rng = np.random.default_rng(seed)
    wide = random_table(rng)
    for content in forms(wide, rng):
        assert_allclose(read(content).demand, wide, rtol=1e-15, err_msg=repr(content[:200]))
    for data in (wide, wide.to_numpy(), wide.stack(), wide.tz_localize("Asia/Tokyo")):
        assert_allclose(load(data).demand, wide, rtol=0)


def damaged(content, rng):
    data = bytearray(content)
    at = rng.integers(len(content))
    match rng.integers(4):
        case 0:
            del data[at:]
        case 1:
            del data[at : at + rng.integers(1, 20)]
        case 2:
            data[at] ^= 1 << rng.integers(8)
        case 3:
            data[at:at] = rng.choice(list(b'",;\n\t -e%:/.9\xff'), rng.integers(1, 6)).tolist()
    return bytes(data)


@pytest.mark.filterwarnings("ignore:Reading `.npy`")
@pytest.mark.parametrize("every_offer_works", ["no offer mends a damaged file"])
@pytest.mark.parametrize("seed", range(4))
def test_damaged_bytes_give_our_own_error(seed, read, tmp_path):
    rng = np.random.default_rng(seed)
    wide = random_table(rng)[:6]
    stored.save(Trace(wide, vm_cores=1), tmp_path / "stored.npz")
    refused = 0
    for content in [*forms(wide, rng), (tmp_path / "stored.npz").read_bytes()]:
        is_checksummed = content.startswith((b"PK", b"\x1f\x8b"))
        for _ in range(20):
            try:
                trace = read(damaged(content, rng))
            except TraceError:
                refused += 1
            else:
                if is_checksummed:
                    assert_allclose(trace.demand, wide)
    assert refused > 150
