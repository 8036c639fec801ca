import dataclasses
import json
import pickle
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from madvm_env.traces import Trace, TraceError, load, stored

DEMAND = np.arange(24.0).reshape(6, 4)


def test_a_trace_owns_a_read_only_copy_even_after_pickling():
    source = np.asfortranarray(DEMAND)
    trace = Trace(source, vm_cores=2)
    source[0, 0] = 9
    for each in (trace, pickle.loads(pickle.dumps(trace))):
        assert_array_equal(each.demand, DEMAND)
        assert each.demand.flags.c_contiguous
        assert not each.demand.flags.writeable
        assert not each.vm_cores.flags.writeable
        assert each.vm_cores.tolist() == [2] * 4
    with pytest.raises(dataclasses.FrozenInstanceError):
        trace.name = "other"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"demand": [[1, -1]]}, r"demand\[0, 1\] is -1"),
        ({"demand": [[np.nan]]}, "finite"),
        ({"demand": [[np.inf]]}, "finite"),
        ({"demand": [1, 2]}, "shape"),
        ({"demand": np.empty((0, 3))}, "shape"),
        ({"demand": [["a"]]}, "numbers"),
        ({"demand": np.ma.masked_equal([[1, 2]], 2)}, "masked"),
        ({"slot_seconds": 0}, "slot_seconds"),
        ({"vm_names": ["a"]}, "1 names for 4"),
        ({"vm_cores": 0}, "vm_cores"),
        ({"vm_cores": [1, 2]}, "vm_cores"),
        ({"chains": ([[1.0]], [0.5])}, "1 matrices for 4"),
    ],
)
def test_bad_contents_are_refused(arguments, message):
    with pytest.raises(TraceError, match=message):
        Trace(**{"demand": DEMAND} | arguments)


def test_the_digest_follows_what_affects_results():
    assert Trace(DEMAND).digest() == Trace(DEMAND, 600.0, name="b", notes=["c"]).digest()
    chains = np.ones((4, 1, 1)), [1]
    others = [Trace(DEMAND + 1), Trace(DEMAND.reshape(4, 6)), Trace(DEMAND, 300)]
    others += [Trace(DEMAND, vm_cores=1), Trace(DEMAND, chains=chains), Trace(DEMAND)]
    assert len({trace.digest() for trace in others}) == len(others)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"vms": 2}, DEMAND[:, :2]),
        ({"vms": "2"}, DEMAND[:, :2]),
        ({"vms": "1:3"}, DEMAND[:, 1:3]),
        ({"vms": "d, a"}, DEMAND[:, [3, 0]]),
        ({"vms": (3, 1)}, DEMAND[:, [3, 1]]),
        ({"start": 2, "end": "5"}, DEMAND[2:5]),
        ({"start": "10min", "end": "0.5h"}, DEMAND[1:3]),
        ({"slot_seconds": 1200}, (DEMAND[::2] + DEMAND[1::2]) / 2),
        ({"slot_seconds": 200, "vms": 1}, DEMAND[:, :1].repeat(3, axis=0)),
        ({"slot_seconds": 2400}, [DEMAND[:4].mean(axis=0), DEMAND[4:].mean(axis=0)]),
    ],
)
def test_choosing_vms_times_and_slot_length(options, expected):
    assert_allclose(load(Trace(DEMAND, vm_names="abcd"), **options).demand, expected)


def test_vms_that_go_by_numbers_are_chosen_by_them():
    trace = Trace(DEMAND, vm_names="1234", vm_cores=[1, 2, 4, 8])
    assert load(trace, vms=(3, 1)).vm_cores.tolist() == [4, 1]


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("planetlb", {}, "Did you mean 'planetlab'"),
        ("planetlab:2011", {}, "20110303"),
        ("missing.csv", {}, "no file or folder"),
        ("", {}, "no trace or file"),
        ("synthetic", {"sead": 1}, "Did you mean 'seed'"),
        ("synthetic", {"n_vms": 0}, "n_vms must be"),
        ("synthetic", {"n_vms": 10**6, "slots": 10**6}, "over the limit"),
        ("google", {"seed": 1}, "seed does not apply to google"),
        (Trace(DEMAND), {"vms": 5}, "there are 4"),
        (Trace(DEMAND), {"vms": [1, 1]}, "only once"),
        (Trace(DEMAND, vm_names="abcd"), {"vms": "e"}, "no VM called 'e'"),
        (Trace(DEMAND), {"end": 7}, "has slots 0 to 6"),
        (Trace(DEMAND), {"start": "2024-01-01"}, "has no dates"),
        (Trace(DEMAND), {"start": "soon"}, "start must be"),
        (DEMAND, {"unit": "percnt"}, "Did you mean 'percent'"),
        (DEMAND, {"max_gap": 5}, "duration"),
    ],
)
def test_bad_requests_name_the_remedy(source, options, message):
    with pytest.raises(TraceError, match=message):
        load(source, **options)


def test_a_stored_trace_keeps_everything(tmp_path):
    tiny = load("synthetic-tiny", slots=30, slot_seconds=60)
    for trace in (tiny, Trace(DEMAND, vm_names=["=1", "é", "<b>", ""], notes=["Filled."])):
        stored.save(trace, tmp_path / "trace.npz")
        again = load(tmp_path / "trace.npz")
        assert again.digest() == trace.digest()
        for field in stored.DESCRIBED:
            assert getattr(again, field) == getattr(trace, field)
    assert [path.name for path in tmp_path.iterdir()] == ["trace.npz"]


def test_a_newer_stored_trace_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "new.npz", "w") as archive:
        archive.writestr(stored.DESCRIPTION, json.dumps({"version": stored.VERSION + 1}))
    with pytest.raises(TraceError, match="Upgrade"):
        load(tmp_path / "new.npz")


def test_synthetic_traces_need_no_heavy_library(python):
    heavy = "{'pandas', 'pyarrow', 'matplotlib', 'pooch', 'openpyxl'}"
    code = "import sys; from madvm_env.traces import load; load('synthetic', n_vms=2)"
    assert python(f"{code}; print({heavy} & set(sys.modules))").strip() == "set()"
