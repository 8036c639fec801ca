"""A sweep that ranks by the means over its traces."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from madvm_env import SettingError
from madvm_env.experiments import load_sweep, sweep
from madvm_env.experiments.plans.grid_file import join_settings


def test_the_table_has_the_means_over_the_traces_with_students_intervals(
    madvm, with_empty_pictures
):
    for number, n_vms in enumerate((12, 16, 20)):
        np.savetxt(
            f"day{number}.csv", np.random.default_rng(number).random((20, n_vms)), "%.3f", ","
        )
    flags = "--policies bfd static --unserved-price 900 --history-slots 2 --workers 1 --out swept"
    flags += " --traces day0.csv day1.csv day2.csv --average-traces --vary host_cores=2,3"
    done = madvm("sweep", *flags.split(), "--trace-options", "unit=cores")
    assert done.returncode == 0, done.stderr

    tables = Path("swept/tables.md").read_text(encoding="utf-8")
    assert tables.count("Means over 3 episodes") == 2
    for _, rows in load_sweep("swept").groupby("host_cores"):
        by_trace = rows.pivot(index="trace", columns="policy")
        energy = by_trace["energy_kwh"]["bfd"]
        behind = by_trace["cost"][by_trace["cost"].mean().idxmax()]
        behind = behind - by_trace["cost"][by_trace["cost"].mean().idxmin()]
        for values, form in ((energy, "{:,.2f}"), (behind, "{:,.1f}")):
            half_width = stats.t.ppf(0.975, 2) * stats.sem(values)
            assert f"{form.format(values.mean())} ±{form.format(half_width)}" in tables
            assert f"±{form.format(half_width)}" in done.stdout

    again = madvm("rerun", "swept", "--workers", 1, "--out", "again")
    assert "The numbers match" in again.stdout, again.stdout + again.stderr
    assert "Means over 3 episodes" in next(Path("again").rglob("tables.md")).read_text("utf-8")


def test_one_trace_cannot_be_averaged(madvm, tmp_path):
    Path("grid.toml").write_text('policies = ["static"]\naverage_traces = true')
    assert "only one trace" in madvm("sweep", "grid.toml").stderr
    with pytest.raises(SettingError, match="only one trace"):
        sweep(["static"], n_vms=10, average_traces=True, out=tmp_path)


def test_a_data_sets_days_can_be_listed_at_once():
    traces = join_settings({}, {"trace": ["synthetic", "planetlab:days"]})["trace"]
    assert len(traces) == 11
    assert traces[:2] == ["synthetic", "planetlab:20110303"]
