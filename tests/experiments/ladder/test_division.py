"""``madvm suite --division ladder``."""

from pathlib import Path

import pandas as pd
import pytest
from scipy.stats import trim_mean

from madvm_env.experiments import ladder_score

pytestmark = pytest.mark.usefixtures("with_empty_pictures")

LADDER = ("suite", "--division", "ladder", "--split", "tune", "--workers", 1)
AGENTS = """
from madvm_env.policies import FunctionAgent

def steers(below):
    return FunctionAgent(lambda seen, mask: int(seen[0] < below), "MadVM-Steer100-v0")

def fails():
    return FunctionAgent(lambda seen, mask: 1 / 0, "MadVM-Steer100-v0")

def holds():
    return FunctionAgent(lambda seen, mask: 0, "steer")

def rests():
    return FunctionAgent(lambda seen, mask: 0, "MadVM-Tide8-v0")
"""
RUNS = [f"agents.py:steers:below={below}" for below in (-0.9, -0.6, -0.3, 0.3)]


@pytest.fixture(autouse=True)
def agents(madvm):
    Path("agents.py").write_text(AGENTS)


def table(name):
    (folder,) = Path("runs").iterdir()
    return pd.read_csv(folder / name)


def test_the_runs_of_a_method_make_one_row_that_can_be_checked(madvm):
    done = madvm(*LADDER, "--method", "=mine|1", *RUNS, "agents.py:rests")
    assert done.returncode == 0, done.stderr
    assert "TUNING episodes" in done.stdout
    scores = [ladder_score(run, "MadVM-Steer100-v0", "tune") for run in RUNS]
    rows = table("rungs.csv").set_index(["rung", "method"])
    own = rows.loc["MadVM-Steer100-v0", "'=mine|1"]
    assert own["score"] == pytest.approx(trim_mean(scores, 0.25))
    assert min(scores) <= own["low"] < own["score"] < own["high"] <= max(scores)
    assert own["runs"] == 4
    assert rows.loc[("MadVM-Tide8-v0", "'=mine|1"), "score"] == pytest.approx(0, abs=1e-6)
    assert len(rows.index.unique("rung")) == 2
    overall = table("overall.csv").set_index("method")
    assert overall.loc["'=mine|1", "score"] == pytest.approx(trim_mean([*scores, *[0] * 4], 0.25))
    assert overall["score"].is_monotonic_decreasing

    (folder,) = Path("runs").iterdir()
    printed = (folder / "ladder.md").read_text()
    assert r"=mine\|1" in printed
    (folder / "ladder.md").unlink()
    assert madvm("report", folder).returncode == 0
    assert (folder / "ladder.md").read_text() == printed
    assert "The numbers match" in madvm("rerun", folder, "--workers", 1).stdout


def test_a_policy_plays_the_rungs_that_are_named(madvm):
    policies = ("tide-optimum", "madvm-plus", "madvm-plus:forecast=oracle")
    done = madvm("suite", "--tasks", "MadVM-Tide8-v0:tune", "--workers", 1, "--policies", *policies)
    assert done.returncode == 0, done.stderr
    rows = table("rungs.csv").set_index("method")
    assert rows.loc["tide-optimum", ["score", "rank"]].tolist() == pytest.approx([1, 1])
    assert rows.loc["madvm-plus (this run)", "rank"] == rows.loc["madvm-plus", "rank"]
    assert rows["rank"].isna().to_dict().popitem() == ("madvm-plus:forecast=oracle", True)
    assert "--method" not in done.stdout


def test_an_agent_that_knows_only_its_view_plays_the_rungs_with_that_view(madvm):
    assert madvm(*LADDER, "--policies", "agents.py:holds").returncode == 0
    assert set(table("rungs.csv")["rung"]) == {"MadVM-Steer100-v0"}


@pytest.mark.parametrize("agent", ["agents.py:holds", RUNS[0]])
def test_a_score_on_another_rung_comes_with_a_warning(agent):
    with pytest.warns(UserWarning, match="agent for MadVM-Steer100-v0.*not comparable"):
        ladder_score(agent, "MadVM-Tide8-v0", "tune")


def test_agents_side_by_side_get_a_hint_at_methods(madvm):
    assert "join them in one row: --method" in madvm(*LADDER, "--policies", *RUNS[:2]).stdout


def test_a_method_has_no_score_on_a_rung_where_a_run_failed(madvm):
    done = madvm(*LADDER, "--method", "mine", RUNS[0], "agents.py:fails", "agents.py:rests")
    assert done.returncode == 1
    assert table("rungs.csv").query("method == 'mine'")["rung"].tolist() == ["MadVM-Tide8-v0"]
    assert "mine" not in table("overall.csv")["method"].tolist()


def test_without_policies_it_shows_the_references_and_needs_no_data(madvm, monkeypatch):
    monkeypatch.setenv("MADVM_DATA", "absent")
    done = madvm("suite", "--division", "ladder")
    assert "Over 8 of the 8 rungs" in done.stdout
    assert done.stdout.count("(synthetic)") == 7
    assert "PlanetLab100 (synthetic)" not in done.stdout


@pytest.mark.parametrize(("division", "count"), [("paper", 9), ("cloud", 5), ("operations", 5)])
def test_the_flag_names_the_other_divisions_too(madvm, division, count):
    assert madvm("suite", "--division", division).returncode == 0
    assert table("tasks.csv")["task"].nunique() == count


@pytest.mark.parametrize(
    ("flags", "remedy"),
    [
        ((*LADDER, "--operations"), "only one of the two flags"),
        ((*LADDER, "--synthetic"), "no synthetic edition"),
        ((*LADDER, "--tasks", "google-low"), "Run its tasks apart"),
        (("suite", "--tasks", "google-low", "tide8"), "Run its tasks apart"),
        (("suite", "--division", "cloud", "--tasks", "google-low"), "Run its tasks apart"),
        (("suite", "--method", "mine", "bfd"), "Add --division ladder"),
        ((*LADDER, "--method", "bfd"), "and then its runs"),
        ((*LADDER, "--method", *RUNS), "and then its runs"),
        ((*LADDER, "--method", "a", "bfd", "--method", "a", "dpm"), "Two rows are called a"),
        ((*LADDER, "--method", "agents/typo", "bfd"), "agents/typo looks like a run"),
        ((*LADDER, "--method", "a", "bfd", "bfd"), "listed twice"),
        ((*LADDER, "--tasks", "tide8", "--policies", RUNS[0]), "which --tasks leaves out"),
        (("compare", "--preset", "MadVM-Tide8-v0"), "give the task tide8"),
    ],
)
def test_bad_input_gets_a_remedy_and_leaves_nothing(madvm, flags, remedy):
    done = madvm(*flags)
    assert done.returncode == 2
    assert remedy in done.stderr
    assert not Path("runs").exists()
