"""``compare`` and ``sweep`` from Python, options as axes, and ``madvm rerun``."""

import itertools
import json
import shutil
import threading
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from madvm_env import HostType, SettingError
from madvm_env.experiments import compare, evaluate, load_run, load_sweep, sweep
from madvm_env.experiments.inputs.options import parse_values
from madvm_env.experiments.reporting import sweep_report
from madvm_env.policies import Policy, make_policy
from madvm_env.traces import Trace

SMALL = {"n_vms": 24, "host_cores": 1, "episode_slots": 12, "unserved_price": 900}
FLAGS = ("--n-vms", 24, "--host-cores", 1, "--episode-slots", 12, "--unserved-price", 900)
MINE = """
from helper import HOST
from madvm_env.policies import Policy

class Mine(Policy):
    def __init__(self, vm):
        self.vm = vm

    def act(self, observation):
        observation["placement"][self.vm] = HOST
        return observation["placement"]

def toll(step):
    return 3 * step.migrations + step.trace_slot
"""


class Sends(Policy):
    def __init__(self, host=0):
        self.host, self.lock = host, threading.Lock()  # so it cannot be copied

    def act(self, observation):
        observation["placement"][0] = self.host
        return observation["placement"]


def cost_of(policy, seed=0, **settings):
    env = gym.make("MadVM-v0", **SMALL | settings, trace_options={"seed": seed})
    return evaluate(policy, env, seed).summary["cost"]


def test_compare_takes_objects_and_shows_in_a_notebook(tmp_path):
    broken = type("<Broken>", (Policy,), {"act": lambda *_: 1 / 0})
    policies = [Sends(9), Sends(0), make_policy("bfd", threshold=0.7), "madvm", broken]
    with pytest.warns(UserWarning, match="(?s)<Broken> failed.*ZeroDivisionError"):
        run = compare(policies, seeds=2, out=tmp_path, **SMALL)
    costs = run.episodes.query("seed == 1").set_index("policy")["cost"]
    names = ["Sends (1)", "Sends (2)", "bfd", "madvm"]
    assert costs[names].tolist() == [cost_of(each, 1) for each in policies[:4]]
    assert ("<table" in run._repr_html_(), "±" in run._repr_html_(), len(repr(run)) < 2000) == (
        True,
    ) * 3
    assert (run.folder / "comparison.pdf").read_bytes().startswith(b"%PDF")
    assert (run.folder / "comparison.png").read_bytes().startswith(b"\x89PNG")
    best = run.summary.iloc[0]
    for name, sign in (("tables.md", "±"), ("tables.tex", r"$\pm$")):
        assert f"{best.cost:,.1f} {sign}{best.cost_ci95:,.1f}" in (run.folder / name).read_text()
    with pytest.raises(SettingError, match="ZeroDivisionError"):
        compare([broken], out=tmp_path, **SMALL)


def test_options_are_axes_and_columns(madvm):
    policies = ("--policies", "bfd", "watcher:threshold=0.9", "static", "random")
    vary = ("--vary", "threshold=0.7,0.8", "max_migrations=1,3", "seed=5")
    done = madvm("sweep", *FLAGS, *policies, *vary, "--seeds", 2, "--workers", 1)
    assert done.stdout.count("\nbfd:threshold=0.7 ") == 2, done.stderr
    table = load_sweep("runs/sweep").query("seed == 1 and max_migrations == 3")
    assert table["threshold"].fillna(0).tolist() == [0.7, 0.8, 0.9, 0, 0]
    assert table["option_seed"].fillna(0).tolist() == [0, 0, 0, 0, 5]
    bfd = [cost_of(make_policy("bfd", threshold=x), 1, max_migrations=3) for x in (0.7, 0.8)]
    assert table.query("policy == 'bfd'")["cost"].tolist() == bfd
    assert all(Path("runs/sweep", n).stat().st_size for n in ("sweep.pdf", "tables.tex"))


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ("treshold=1,2", "Did you mean 'threshold'"),
        ("threshold=0.5,-1,0.6", "threshold must be"),
        ("margin=0.1,0.2", "given twice"),
    ],
)
def test_a_bad_option_axis_is_refused(madvm, vary, message):
    done = madvm("sweep", "--policies", "bfd:margin=0", "--vary", vary)
    assert (done.returncode, message in done.stderr, Path("runs").exists()) == (2, True, False)


def test_a_fixed_option_may_equal_a_varied_one(madvm):
    policies = ("--policies", "bfd:threshold=0.8", "bfd")
    vary = ("--vary", "threshold=0.7,0.8", "n_hosts=none,20")
    done = madvm("sweep", *FLAGS, *policies, *vary, "--seeds", 2, "--workers", 1)
    assert (done.returncode, done.stdout.count("\nbfd:threshold=0.8 ")) == (0, 2), done.stderr
    assert "n_hosts=none" in Path("runs/sweep/tables.md").read_text()


def test_a_varied_value_may_be_a_list():
    found = parse_values(["a=[1,2], [3, 4],5", "b=((1,2),(3,4)),x(,y"])
    assert found == {"a": [[1, 2], [3, 4], 5], "b": [((1, 2), (3, 4)), "x(", "y"]}


def test_figures_never_pass_off_some_seeds_as_all(tmp_path, monkeypatch):
    class Fragile(Sends):
        def __init__(self, fails):
            super().__init__()
            self.fails = fails

        def reset(self, datacenter, history):
            assert not (self.fails == 1 and next(episodes) == 0)

    figures = []
    monkeypatch.setattr(sweep_report, "save_figure", lambda draw, _: figures.append(draw()))
    for values in ([0, 1, 2], [1]):
        episodes = itertools.count()
        with pytest.warns(UserWarning, match="failed"):
            sweep([Fragile, "static"], {"fails": values}, seeds=2, out=tmp_path, **SMALL)
    (curve,), (bars,) = (figure.axes for figure in figures)
    assert np.isnan(curve.containers[0][0].get_ydata().astype(float)).tolist() == [0, 1, 0]
    assert "failed seeds are left out" in curve.get_title()
    assert bars.get_yticklabels()[1].get_text() == "Fragile:fails=1\n(only 1 of 2 seeds)"


def test_mistakes_with_policies_from_python_are_refused_before_a_run(tmp_path):
    class Passes(Sends):
        def __init__(self, **options):
            super().__init__(**options)

    no_history = type("Short", (Sends,), {"reset": lambda self, datacenter: None})
    for policies, vary, message in (
        ({"bfd": Sends()}, {}, "as a list"),
        ([Sends()], {"host": [0, 1]}, "give its class"),
        ([Passes], {"hots": [0, 1]}, "options of Passes.*'hots'"),
        ([no_history], {}, r"reset\(self, datacenter, history\)"),
    ):
        with pytest.raises(SettingError, match=message):
            sweep(policies, vary, out=tmp_path / "out", **SMALL)
    assert not any(tmp_path.iterdir())


def test_names_and_options_stay_text(tmp_path, without_reports):
    class NA(Sends):
        def __init__(self, word):
            super().__init__()

    for words in (["01", "1.0", "1e3"], ["NA", "null", "-x", "'y"]):
        table = sweep([NA], {"word": words}, out=tmp_path / "sweep", **SMALL)
        assert (table["word"].tolist(), set(table["policy"])) == (words, {"NA"})
    assert compare([NA("")], out=tmp_path, **SMALL).placements("NA").shape == (12, 24)


def test_a_reused_folder_drops_its_copies_of_earlier_inputs(madvm, without_reports):
    Path("mine.py").write_text(MINE)
    Path("helper.py").write_text("HOST = 0")
    own = {"trace": Trace(np.ones((20, 24))), "extra_cost": "mine.py:toll"}
    sweep(["mine.py:Mine:vm=1"], out="out", **SMALL, **own)
    Path("out/traces/users.npz").touch()

    def copies():
        return {path.parent.name for path in Path("out").glob("*/*") if path.suffix == ".py"}

    assert (copies(), len(list(Path("out/traces").iterdir()))) == ({"policy-1", "extra-cost"}, 2)
    sweep(["static"], out="out", **SMALL)
    assert (copies(), [path.name for path in Path("out/traces").iterdir()]) == (
        set(),
        ["users.npz"],
    )


def test_sweep_never_reuses_the_cells_of_an_object_or_a_function(tmp_path, without_reports):
    policy, found = Sends(0), []
    for policy.host, watts in ((9, 0), (0, 0), (0, 5)):
        extra = {"extra_cost": lambda step, watts=watts: watts}
        found += sweep([policy, "static"], out=tmp_path, **SMALL, **extra)["cost"].tolist()
    still = cost_of("static")
    assert found == pytest.approx([cost_of(Sends(9)), *[still] * 3, still + 5, still + 5])


def test_a_class_from_python_is_swept_on_workers(tmp_path):
    pytest.importorskip("distributed", reason="needs the distributed extra")

    class Local(Policy):
        def __init__(self, host):
            self.host = host

        def act(self, observation):
            return np.r_[self.host, observation["placement"][1:]]

    traces = [Trace(np.full((9, 4), x), name=f"at {x}") for x in (0.25, 0.5)]
    table = sweep([Local], {"host": np.arange(2), "trace": traces}, workers=2, out=tmp_path)
    assert table["cost"].tolist() == [362.5, 562.5, 425, 625]


@pytest.mark.parametrize("command", ["compare", "sweep"])
def test_a_folder_alone_is_run_again(madvm, command, monkeypatch, tmp_path):
    (home := Path("home")).mkdir()
    monkeypatch.chdir(home)
    Path("mine.py").write_text(MINE), Path("helper.py").write_text("HOST = 1")
    pd.DataFrame(np.random.default_rng(0).random((40, 6)) * 99).add_prefix("vm").to_csv(
        "t.csv", index=False
    )
    Path("fleet.toml").write_text(
        'extra_cost = "mine.py:toll"\n[[host_types]]\ncores = 3\nwatts = [10, 35]'
    )
    flags = ["--trace", "t.csv", "--trace-options", "unit=percent", "start=3", "--seeds", 2]
    flags += ["--scenario", "fleet.toml", "--shuffle", "--n-vms", 5, "--policies", "random"]
    flags += {
        "compare": ["mine.py:Mine:vm=2"],
        "sweep": ["mine.py:Mine", "--vary", "vm=1,2", "max_migrations=1,inf", "--workers", 1],
    }[command]
    assert madvm(command, *flags).returncode == 0
    monkeypatch.chdir(tmp_path)
    shutil.move(next(home.glob("runs/*")), "kept"), shutil.rmtree(home)

    done = madvm("rerun", "kept", "--out", "again", "--workers", 1)
    assert (done.returncode, "The figures match in all" in done.stdout) == (0, True), done.stderr
    assert "kept in kept: extra-cost/mine.py, policy-1/mine.py" in done.stdout
    assert "No version differs" in done.stdout
    assert "resumes" not in done.stdout  # each rerun has a new folder
    record = Path("kept", {"compare": "settings.json", "sweep": "sweep.json"}[command])
    record.write_text(record.read_text().replace(f'"{np.__version__}"', '"1.0"'))
    Path("kept/policy-1/helper.py").write_text("HOST = 0")
    done = madvm("rerun", "kept", "--workers", 1)
    assert (done.returncode, f"numpy 1.0 then, {np.__version__} now" in done.stdout) == (1, True)
    assert "mine.py:Mine:vm=2, seed" in done.stdout.partition("The figures differ in")[2]
    assert "random, seed" not in done.stdout


@pytest.mark.parametrize(
    "settings",
    [
        {"task": "synthetic-azure-low-v1:test:0", "episode_slots": 3},
        {"preset": "MadVM-Cloud-v0", "n_vms": 50, "episode_slots": 5},
        {"preset": "MadVM-Tiny-v0", "episode_slots": 5, "trace_options": {"slots": 99}},
        {
            "trace": Trace(np.eye(9), 300),
            "host_types": [HostType(2, (5, 9))],
            "vm_cores": np.arange(1, 10),
        },
    ],
    ids=["task", "cloud", "tiny", "objects"],
)
def test_a_run_from_python_is_run_again_but_for_its_objects(madvm, without_reports, settings):
    done = madvm("rerun", compare([Sends(), "madvm"], **settings).folder)
    assert (done.returncode, "match in all 1 episodes" in done.stdout) == (0, True), done.stderr
    assert "objects from Python: Sends" in done.stdout
    assert "demand differs" not in done.stdout


def test_what_cannot_be_run_again_is_refused(madvm):
    folder = compare(["static"], extra_cost=lambda step: 1, **SMALL).folder
    assert "file.py:function" in madvm("rerun", folder).stderr
    recipe = json.loads((folder / "recipe.json").read_text())
    recipe["scenarios"][0]["extra_cost"] = "../other.py:f"
    (folder / "recipe.json").write_text(json.dumps(recipe))
    assert "outside" in madvm("rerun", folder).stderr
    assert "0.1.0" in madvm("rerun", Path(__file__).parents[1] / "release/0.1.0/stored/run").stderr
    assert len(list(Path("runs").iterdir())) == 1
    assert load_run(folder).summary["extra_cost_w"].item() == 1


def claims_in(printed):
    return [line for line in printed.splitlines() if "hold" in line]


def test_a_users_policy_joins_the_reproduction(madvm):
    Path("mine.py").write_text(MINE), Path("helper.py").write_text("HOST = 1")
    flags = ("reproduce", "weights", "--synthetic", "--quick")
    alone, joined = madvm(*flags), madvm(*flags, "--policies", "mine.py:Mine:vm=0")
    assert claims_in(joined.stdout) == claims_in(alone.stdout) != []
    table = pd.read_csv(
        max(Path("runs").glob("*/weights/weights.csv"), key=lambda p: p.stat().st_mtime)
    )
    assert (table["policy"] == "mine.py:Mine:vm=0").sum() == (table["policy"] == "madvm").sum()


@pytest.mark.parametrize(
    ("old", "new"),
    [('"name"', '"nom"'), ('"sha256"', '"sha"'), ("[[0,", "[[5,"), ('"{}"', '"{"'), ("]]}", "]")],
)
def test_a_damaged_recipe_is_refused_and_one_saved_again_is_read(madvm, without_reports, old, new):
    recipe = compare(["static"], **SMALL).folder / "recipe.json"
    text = recipe.read_text()
    recipe.write_text(text, encoding="utf-16")
    assert madvm("rerun", recipe.parent).returncode == 0
    recipe.write_text(text.replace(old, new))
    assert "recipe.json is damaged" in madvm("rerun", recipe.parent).stderr
