"""What monitors and simulators write. All the data here are made up."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from madvm_env.traces import TraceError, load

from .made_up import DEMAND, START, check, stamp


def prometheus(*labels):
    values = [[[START + 600 * n, str(x)] for n, x in enumerate(each)] for each in DEMAND.values()]
    result = [{"metric": each, "values": values[n % 2]} for n, each in enumerate(labels)]
    return json.dumps({"status": "success", "data": {"resultType": "matrix", "result": result}})


def metric_data(*labels):
    times = [stamp(slot) + "Z" for slot in range(4)]
    values = list(DEMAND.values())
    results = [
        {"Id": f"m{n}", "Label": label, "Timestamps": times[::-1], "Values": values[n % 2][::-1]}
        for n, label in enumerate(labels)
    ]
    return json.dumps({"MetricDataResults": results}, indent=2)


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (prometheus({"instance": "ash", "job": "j"}, {"instance": "elm", "job": "j"}), DEMAND),
        (prometheus(*({"namespace": vm, "pod": "web"} for vm in DEMAND)), ["ash/web", "elm/web"]),
        (
            prometheus(*({"__name__": m, "pod": vm} for m in ("cpu", "memory") for vm in DEMAND)),
            DEMAND,
        ),
        (metric_data("ash", "elm").encode("utf-16"), DEMAND),
        (
            metric_data(*(f"{vm} {m}" for m in ("CPUUtilization", "NetworkIn") for vm in DEMAND)),
            DEMAND,
        ),
        (
            metric_data("CPUUtilization", "CPUUtilization"),
            ["m0 CPUUtilization", "m1 CPUUtilization"],
        ),
    ],
)
def test_a_monitors_json(read, content, names):
    check(read(content, unit="cores"), names)


def test_a_pod_of_another_namespace_in_another_file_is_another_vm(folder):
    files = {f"{n}.json": prometheus({"namespace": n, "pod": "web"}) for n in ("prod", "test")}
    assert load(folder(files), unit="cores").vm_names == ("prod/web", "test/web")


def test_cloudwatchs_statistics_for_each_instance(folder):
    def statistics(values):
        points = [
            {"Timestamp": stamp(n), "Maximum": 99.0, "Average": 100 * x, "Unit": "Percent"}
            for n, x in enumerate(values)
        ]
        return json.dumps({"Label": "CPUUtilization", "Datapoints": points[::-1]})

    check(load(folder({f"{vm}.json": statistics(values) for vm, values in DEMAND.items()})))


@pytest.mark.parametrize(
    ("content", "what"),
    [
        ("version https://git-lfs.github.com/spec/v1\noid sha256:ab\nsize 12\n", "Git LFS pointer"),
        ("\n<!DOCTYPE html>\n<p>1,2</p>", "web page"),
        (b"\x89HDF\r\n", "HDF5"),
        (b"\x80\x04\x95", "pickle"),
        ('{"a": [1, 2]}', "is JSON, but not"),
        (prometheus({})[:-9], "not valid JSON"),
        ('{"status": "error", "error": "bad query"}', "bad query"),
        (prometheus({"__name__": "node_cpu_seconds_total"}), "Query its rate"),
        (prometheus({"cpu": "0"}, {"cpu": "1"}), "for each core"),
    ],
)
def test_anything_else_is_refused_by_name(read, content, what):
    with pytest.raises(TraceError, match=what):
        read(content)


@pytest.mark.parametrize("seed", range(10))
def test_opendcs_fragments_match_a_count_by_the_second(tmp_path, quietly, seed, tiny_chunks):
    rng = np.random.default_rng(seed)
    starts = rng.integers(2000, size=4)
    cores = rng.integers(1, 5, size=4)
    task = rng.integers(4, size=30)
    seconds = rng.integers(1500, size=30)
    mhz = rng.random(30) * 900
    tasks = {"id": list("abcd"), "submission_time": 1000 * (START + starts), "cpu_count": cores}
    pd.DataFrame(tasks | {"cpu_capacity": 500.0 * cores}).to_parquet(tmp_path / "tasks.parquet")
    fragments = {"id": np.array(list("abcd"))[task], "duration": 1000 * seconds, "cpu_usage": mhz}
    pd.DataFrame(fragments).to_parquet(tmp_path / "fragments.parquet")
    used = np.zeros((60_000, 4))
    for vm in range(4):
        own = (mhz / 500)[task == vm].repeat(seconds[task == vm])
        used[starts[vm] - starts[task].min() :][: len(own), vm] = own
    trace = quietly(tmp_path)
    expected = used.reshape(-1, 600, 4).mean(axis=1)
    assert_allclose(trace.demand, expected[: trace.n_slots], atol=1e-12)
    assert not expected[trace.n_slots :].any()
    with pytest.raises(TraceError, match="needs the table of tasks"):
        load(tmp_path / "fragments.parquet")


def test_a_share_near_all_is_written_plainly(read):
    rows = "".join(f"{stamp(n)},v{n},0.5\n" for n in range(300))
    assert "(99.7%)" in " ".join(read("t,vm,cpu\n" + rows, format="long").notes)
