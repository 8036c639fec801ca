"""Outages and rules in comparisons, sweeps, reports and pictures."""

import base64
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from madvm_env import Outage
from madvm_env.experiments import compare, load_run, load_sweep
from madvm_env.experiments.engine.kept_inputs import KeptInputs
from madvm_env.experiments.reporting.replay import replay_of

SMALL = {"n_vms": 30, "n_hosts": 4, "unserved_price": 250, "episode_slots": 12}
FLAGS = [word for name, value in SMALL.items() for word in (f"--{name}".replace("_", "-"), value)]


def test_a_run_keeps_its_files_content_and_can_be_repeated(madvm, with_empty_pictures):
    Path("outages.csv").write_text("host,start,end,notice\n0,3,6,0\n1,9,11,2\n")
    Path("groups.csv").write_text("vm,group\n0,web\n1,web\n")
    files = ("--outages", "outages.csv", "--groups", "groups.csv")
    done = madvm("compare", *FLAGS, *files, "--policies", "static", "--workers", 1)
    assert "failure crashes" in done.stdout
    (folder,) = Path("runs").glob("*compare*")
    run = load_run(folder)
    placements = run.placements("static")
    assert run.summary["failure_crashes"][0] == np.count_nonzero(placements[2] == 0) > 0
    assert run.summary["maintenance_crashes"][0] == np.count_nonzero(placements[8] == 1) > 0
    assert run.summary["failure_downtime_hours"][0] == pytest.approx((placements[3] < 0).sum() / 6)

    shown = replay_of(run, KeptInputs(folder).scenario_of(0), 0)["policies"][0][1]["map"]
    cells = np.frombuffer(base64.b64decode(shown["cells"]), np.uint8).reshape(-1, 12)
    assert np.argwhere(cells == 127).tolist() == [[0, 3], [0, 4], [0, 5], [1, 9], [1, 10]]

    for name in ("outages.csv", "groups.csv"):
        Path(name).unlink()
    assert madvm("rerun", folder).returncode == 0


def test_a_sweep_varies_files_and_rates(madvm, without_reports):
    Path("outages.csv").write_text("host,start,end\n0,3,6\n")
    varied = ("--vary", "outages=none,outages.csv", "--vary", "group_share=0,0.5")
    done = madvm("sweep", *FLAGS, *varied, "--policies", "bfd", "--workers", 1, "--out", "grid")
    assert done.returncode == 0, done.stderr
    table = load_sweep("grid")
    assert table["cost"].nunique() == 4
    assert table["failure_crashes"].notna().sum() == 2


def test_seeds_that_draw_other_outages_count_as_other_episodes(tmp_path, without_reports):
    demand = {"trace_options": {"seed": 0}, "failures_per_year": 4000}
    run = compare(["bfd"], seeds=3, out=tmp_path, **SMALL | demand)
    assert "The seeds vary the outages." in run.settings["what_seeds_vary"]
    assert run.summary["cost_ci95"][0] > 0


def rendered(mode):
    outages = [Outage(0, 0, 5), Outage(1, 4, 5, notice=9)]
    env = gym.make("MadVM-v0", render_mode=mode, outages=outages, start_fill=0.5, **SMALL)
    observation, _ = env.reset(seed=0)
    before = env.render()
    env.step(observation["placement"])
    return before, env.render()


def test_text_shows_hosts_that_are_down_or_announced():
    before, after = (text.splitlines() for text in rendered("ansi"))
    assert "DOWN" not in before[1]
    assert after[1] == "host 0    [xxxxxxx DOWN xxxxxxx]"
    assert after[2].endswith("DOWN IN 3")


def test_a_picture_shows_a_host_that_is_down_as_a_grey_bar():
    before, after = ((picture == 0x55).all(axis=2).sum() for picture in rendered("rgb_array"))
    assert before < 100
    assert after > 10_000
