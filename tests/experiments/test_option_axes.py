"""A policy's options as the axes of a sweep."""

import itertools
from pathlib import Path

import numpy as np
import pytest

from madvm_env.experiments import compare, load_sweep, sweep
from madvm_env.experiments.inputs.options import parse_values
from madvm_env.experiments.reporting import sweep_report
from madvm_env.policies import make_policy

from .small_runs import FLAGS, SMALL, Sends, cost_of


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
    assert done.returncode == 2
    assert message in done.stderr
    assert not Path("runs").exists()


def test_a_fixed_option_may_equal_a_varied_one(madvm):
    policies = ("--policies", "bfd:threshold=0.8", "bfd")
    vary = ("--vary", "threshold=0.7,0.8", "n_hosts=none,20")
    done = madvm("sweep", *FLAGS, *policies, *vary, "--seeds", 2, "--workers", 1)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("\nbfd:threshold=0.8 ") == 2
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


def test_names_and_options_stay_text(tmp_path, without_reports):
    class NA(Sends):
        def __init__(self, word):
            super().__init__()

    for words in (["01", "1.0", "1e3"], ["NA", "null", "-x", "'y"]):
        table = sweep([NA], {"word": words}, out=tmp_path / "sweep", **SMALL)
        assert table["word"].tolist() == words
        assert set(table["policy"]) == {"NA"}
    assert compare([NA("")], out=tmp_path, **SMALL).placements("NA").shape == (12, 24)
