"""``madvm compare`` as a user runs it."""

import json
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from madvm_env import SettingError
from madvm_env.common.whole_files import atomic_path
from madvm_env.experiments import evaluate, load_run
from madvm_env.experiments.files import read_csv, safe_names, write_csv

pytestmark = pytest.mark.usefixtures("without_reports")

SMALL = ("--n-vms", 30, "--episode-slots", 40)
USERS_FILE = """
from madvm_env.policies import Policy

class Mine(Policy):
    def __init__(self, host=0):
        self.host = host

    def act(self, observation):
        observation["placement"][0] = self.host
        return observation["placement"]

class Broken(Policy):
    def act(self, observation):
        return observation["demnad"]

class Idle(Policy):
    def acts(self, observation): ...

class Named(Mine):
    name = "a user's rule"

class Computed(Mine):
    @property
    def name(self):
        return f"to host {self.host}"

class Stopped(Policy):
    def act(self, observation):
        raise KeyboardInterrupt
"""


def only_run():
    (folder,) = Path("runs").iterdir()
    return folder


def test_a_run_prints_a_ranking_and_saves_everything(madvm):
    done = madvm("compare", *SMALL, "--seed", 3)
    assert done.returncode == 0
    for words in ("This demand is synthetic", "madvm traces fetch", "(floor)"):
        assert words in done.stdout
    run = load_run(folder := only_run())
    assert set(run.summary["policy"]) == {
        "madvm-plus",
        "bfd",
        "watcher",
        "lr-mmt",
        "madvm",
        "compvm",
        "cloudscale",
        "static",
    }
    assert run.summary["cost"].is_monotonic_increasing
    printed = [done.stdout.index(f"\n{name} ") for name in run.summary["policy"]]
    assert printed == sorted(printed)
    assert run.settings["seeds"] == [3]
    assert run.settings["datacenter"]["n_hosts"] == 15
    assert run.settings["versions"]["numpy"] == np.__version__

    env = gym.make("MadVM-v0", n_vms=30, episode_slots=40, trace_options={"seed": 3})
    expected = evaluate("madvm", env, seed=3).slots
    np.testing.assert_allclose(run.slots.query("policy == 'madvm'")["cost"], expected["cost"])
    logs = {
        run.parent.name: EventAccumulator(str(run)).Reload()
        for run in folder.glob("tensorboard/synthetic/*/seed-3")
    }
    assert logs["madvm"].Tags()["scalars"] == logs["static"].Tags()["scalars"]
    for name, column in (("madvm", "cost"), ("floor", "floor")):
        events = logs[name].Scalars("slot/cost")
        assert [event.step for event in events] == list(range(40))
        np.testing.assert_allclose([event.value for event in events], expected[column], rtol=1e-6)


def test_tensorboard_starts_and_finds_the_run(madvm):
    madvm("compare", *SMALL, "--policies", "static")
    command = [sys.executable, "-m", "tensorboard.main", "--inspect", "--logdir", "runs"]
    assert "slot/cost" in subprocess.run(command, capture_output=True, text=True).stdout


def test_an_earlier_run_is_never_overwritten(madvm):
    for _ in range(3):
        madvm("compare", *SMALL, "--policies", "static")
    assert len(list(Path("runs").glob("*/summary.csv"))) == 3


def test_several_seeds_give_intervals(madvm):
    done = madvm("compare", *SMALL, "--policies", "static", "--seeds", 3)
    run = load_run(only_run())
    assert "±" in done.stdout
    assert run.episodes["cost"].nunique() == 3
    assert run.summary["cost"].item() == pytest.approx(run.episodes["cost"].mean())


def test_seeds_that_change_no_demand_are_pointed_out(madvm):
    Path("cores.csv").write_text("a,b\n0.5,0.25\n0.5,0.75\n")
    arguments = ("--trace", "cores.csv", "--trace-options", "unit=cores", "--seeds", 2)
    assert "use --shuffle" in madvm("compare", *arguments, "--policies", "static").stdout


@pytest.mark.parametrize("name", ["mine.py", "policies.py", "random.py", "=a $b$ [red].py"])
def test_a_users_policy_with_options(madvm, name):
    Path(name).write_text(USERS_FILE)
    labels = [f"{name}:Mine", f"{name}:Mine:host=9", "madvm:levels=5,window_days=0.5"]
    done = madvm("compare", *SMALL, "--policies", *labels)
    assert done.returncode == 0, done.stderr
    assert all(label in done.stdout for label in labels)
    moves = load_run(only_run()).summary.set_index("policy")["migrations"]
    assert moves[labels[0]] == 0
    assert moves[labels[1]] == 1 / 40
    assert [path.read_text() for path in only_run().glob("policy-*/*.py")] == [USERS_FILE]


def test_a_failing_policy_shows_its_line_and_spares_the_others(madvm):
    Path("mine.py").write_text(USERS_FILE)
    Path("typo.py").write_text("class Mine(\n")
    failing = ("mine.py:Broken", "typo.py:Mine", "exact")
    done = madvm("compare", *SMALL, "--policies", *failing, "static")
    assert done.returncode == 1
    for words in (
        'return observation["demnad"]',
        "KeyError",
        "SyntaxError",
        "would fit",
    ):
        assert words in done.stderr
    assert "evaluation.py" not in done.stderr
    assert load_run(only_run()).summary["policy"].tolist() == ["static"]
    assert "KeyError" in (only_run() / "errors.txt").read_text()


@pytest.mark.parametrize("command", ["compare", "sweep", "suite", "reproduce"])
@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("mine.py:Mien", "Did you mean 'Mine'"),
        ("mine.py:Mine:hots=1", "Did you mean 'host'"),
        ("mine.py:Idle", "lacks the method act"),
        ("bfd:BFD", "write bfd.py:BFD"),
        ("mine:Mine:host=1", "write mine.py:Mine:host=1"),
    ],
)
def test_a_slip_in_a_users_policy_is_refused_before_anything_runs(madvm, command, policy, message):
    Path("mine.py").write_text(USERS_FILE)
    done = madvm(command, "--policies", "static", policy)
    assert done.returncode == 2
    assert message in done.stderr
    assert not Path("runs").exists()


def test_tables_use_a_policys_own_name_and_keep_twins_apart(madvm):
    Path("mine.py").write_text(USERS_FILE)
    names = {
        "Named": "a user's rule",
        "Named:host=2": "a user's rule:host=2",
        "Mine": "mine.py:Mine",
    }
    names["Computed:host=3"] = "to host 3"
    done = madvm("compare", *SMALL, "--policies", *(f"mine.py:{each}" for each in names))
    assert set(load_run(only_run()).summary["policy"]) == set(names.values()), done.stderr


def test_a_policy_that_fails_on_some_seeds_is_marked(madvm):
    Path("mine.py").write_text(
        USERS_FILE + "class Moody(Mine):\n    def reset(self, *_):\n"
        "        assert self.rng.random() < 0.5\n"
    )
    done = madvm("compare", *SMALL, "--policies", "mine.py:Moody", "static", "--seeds", 8)
    finished = load_run(only_run()).summary["seeds"].tolist()
    assert finished[0] == 8 > finished[1]
    assert f"(only {finished[1]} of 8 seeds)" in done.stdout


def test_the_cap_can_be_lifted(madvm):
    madvm("compare", *SMALL, "--policies", "static", "--max-migrations", "inf")
    assert load_run(only_run()).settings["datacenter"]["max_migrations"] == 30


def test_ctrl_c_keeps_what_has_finished(madvm):
    Path("mine.py").write_text(USERS_FILE)
    assert madvm("compare", *SMALL, "--policies", "static", "mine.py:Stopped").returncode == 130
    assert load_run(only_run()).summary["policy"].tolist() == ["static"]


def test_a_preset_includes_exact_where_it_is_tractable(madvm):
    assert madvm("compare", "--preset", "MadVM-Tiny-v0", "--episode-slots", 1500).returncode == 0
    assert load_run(only_run()).summary["policy"][0] == "exact"


def test_a_scenario_is_saved_with_the_run(madvm):
    Path("mine.toml").write_text("n_vms = 6\n[[host_types]]\ncores = 3\nwatts = [10, 30, 35]\n")
    madvm("compare", "--scenario", "mine.toml", "--policies", "static", "--episode-slots", 5)
    assert (only_run() / "scenario.toml").read_text() == Path("mine.toml").read_text()
    assert load_run(only_run()).settings["datacenter"]["host_types"][0]["watts"] == [10, 30, 35]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["compar"], "Did you mean 'compare'"),
        (["compare", "--policies", "madvn"], "Did you mean 'madvm'"),
        (["compare", "--policies", "madvm:level=3"], "Did you mean 'levels'"),
        (["compare", "--policies", "exact:bogus=1"], "Unknown option"),
        (["compare", "--policies", "madvm:3"], "name=value"),
        (["compare", "--policies", "static", "static"], "listed twice"),
        (["compare", "--policies", "gone.py:Mine"], "no policy file"),
        (["compare", "--trace", "planetlb"], "planetlab"),
        (["compare", "--shortage-weight", "inf"], "must be finite"),
        (["compare", "--seeds", "0"], "at least 1"),
        (["compare", "--preset", "Tiny"], "MadVM-Tiny-v0"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(madvm, arguments, message):
    done = madvm(*arguments)
    assert done.returncode == 2
    assert done.stderr.count("\n") == 1
    assert message in done.stderr
    assert not list(Path().iterdir())


def test_a_run_of_a_later_format_is_refused(tmp_path):
    (tmp_path / "settings.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(SettingError, match="Upgrade"):
        load_run(tmp_path)


def test_text_stays_text_in_spreadsheets_and_paths(tmp_path):
    write_csv(pd.DataFrame({"=name": ["=1+1", "@x", "plain"], "n": [-1, 2, 3]}), tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().split() == ["'=name,n", "'=1+1,-1", "'@x,2", "plain,3"]
    names = safe_names(["../a", "A", "a", "..", "b/c:D"])
    assert list(names.values()) == ["a", "A-2", "a-3", "unnamed", "b_c_D"]


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def fail_halfway():
        with atomic_path(tmp_path / "a.txt") as partial:
            partial.write_text("half")
            raise OSError("disk full")

    (tmp_path / "a.txt").write_text("old")
    with pytest.raises(OSError, match="disk full"):
        fail_halfway()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.filterwarnings("error")
def test_stored_figures_come_back_to_the_last_bit(tmp_path):
    rng = np.random.default_rng(0)
    costs = rng.random(2000) * 10.0 ** rng.integers(-12, 12, 2000)
    write_csv(pd.DataFrame({"cost": costs}), tmp_path / "a.csv")
    assert read_csv(tmp_path / "a.csv")["cost"].tolist() == costs.tolist()
