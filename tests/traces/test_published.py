"""The formats of published data sets, on made-up samples."""

import pytest
from numpy.testing import assert_allclose

from madvm_env.traces import TraceError, load

GWA = ["Timestamp [ms]", "CPU cores", "CPU capacity provisioned [MHZ]", "CPU usage [MHZ]"]
GWA += ["CPU usage [%]", "Memory usage [KB]"]


def lines(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def check(trace, name, vms, demand):
    assert (trace.notes[0], trace.vm_names) == (f"Format: {name}.", vms)
    assert_allclose(trace.demand, demand)


def test_cloudsim_days_are_put_end_to_end(write, tmp_path, quietly):
    write("10\n20\n0\n0\n", "20110303/host_b")
    write("1\n3\n5\n7\n", "20110303/host_a")
    write("40\n60\n", "20110309/host_b")
    day = [[0.02, 0.15], [0.06, 0]]
    check(load(tmp_path / "20110303"), "cloudsim", ("host_a", "host_b"), day)
    check(quietly(tmp_path), "cloudsim", ("host_a", "host_b"), [*day, [0, 0.5]])


def test_two_column_google_files_give_their_first(write, tmp_path):
    write("10.5 70\n20.5 70\n", "vm_12_1")
    write("1 70.5\n2 70.5\n", "vm_12_2")
    check(load(tmp_path), "google-vms", ("vm_12_1", "vm_12_2"), [[0.155, 0.015]])


def test_bitbrains_in_percent_and_in_real_cores(write, tmp_path, quietly):
    samples = [(0, 50), (301, 150), (301, 150), (1200, 10)]
    rows = [(1376314846 + time, 4, 9000, 1, usage, "6.7E7") for time, usage in samples]
    write(lines([GWA, *rows], ";\t"), "10.csv")
    write(lines([GWA, (1376315446, 2, 0, 1, 30, 0)], ";\t"), "9.csv")
    write(lines([GWA], ";\t"), "1.csv")
    names = ("1", "9", "10")
    check(quietly(tmp_path), "bitbrains", names, [[0, 0, 1], [0, 0.3, 1], [0, 0, 0.1]])
    real = quietly(tmp_path, real_cores=True)
    check(real, "bitbrains", names, [[0, 0, 4], [0, 0.6, 4], [0, 0, 0.4]])
    assert real.vm_cores.tolist() == [1, 2, 4]
    with pytest.raises(TraceError, match="real_cores"):
        load(tmp_path, unit="cores")


@pytest.mark.parametrize("stray", ["About these files\n", "vm,cpu\n", "time,a\n0,1\n"])
def test_an_unknown_first_file_does_not_change_how_the_rest_is_read(write, tmp_path, stray):
    write(stray, "0-about.txt")
    write(lines([GWA, (1376315446, 2, 0, 1, 30, 0)], ";\t"), "1.csv")
    with pytest.raises(TraceError, match="stray"):
        load(tmp_path)
    assert load(tmp_path, files="*.csv").demand.item() == 0.3


def test_materna(write):
    rows = [["Timestamp", *GWA[1:]]]
    rows += [
        ["05.11.2015 23:55:00", 2, 0, 93, "1,780", 5],
        ["06.11.2015 00:05:00", 2, 0, 9, "2,5", 5],
    ]
    path = write(lines(([f'"{cell}"' for cell in row] for row in rows), ";"), "01.csv")
    check(load(path), "materna", ("01",), [[0.0178], [0.025]])


def test_azure_takes_the_mean_which_comes_last(read):
    rows = [(0, "x/1+", 1, 90, 10), (300, "x/1+", 1, 90, 20), (0, "a", 2, 8, 4.5)]
    check(read(lines(rows)), "azure", ("a", "x/1+"), [[0.045, 0.15]])


def test_alibaba_leaves_out_invalid_values(read):
    samples = [(10, 40), (20, -1), (30, 101), (40, 20), (50, ""), (610, 100)]
    machines = [("m_1", time, cpu, 92, "", "", 4.5, 3.5, 5) for time, cpu in samples]
    check(read(lines(machines)), "alibaba-machine", ("m_1",), [[0.3], [1]])
    containers = [("c_7", *row, "") for row in machines]
    check(read(lines(containers)), "alibaba-container", ("c_7",), [[0.3], [1]])


@pytest.mark.parametrize("n_more", [13, 14])
def test_google_tasks_need_a_scale_and_are_weighted_by_duration(read, n_more):
    periods = [(600, 900, 0, 0.01), (900, 1000, 0, 0.05), (600, 900, 1, 0.5)]
    text = lines(
        (start * 10**6, end * 10**6, 6251812952, task, 5, rate, *[""] * n_more)
        for start, end, task, rate in periods
    )
    with pytest.raises(TraceError, match="scale="):
        read(text)
    check(read(text, scale=10), "google-tasks", ("6251812952-0", "6251812952-1"), [[0.2, 5]])


def test_format_overrules_detection(read):
    check(read("10\n30\n", format="cloudsim"), "cloudsim", ("table.csv",), [[0.2]])
    with pytest.raises(TraceError, match="Did you mean 'azure'"):
        read("10\n", format="azur")
