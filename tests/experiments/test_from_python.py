"""``compare`` and ``sweep`` with policies and functions from Python."""

import numpy as np
import pytest

from madvm_env import SettingError
from madvm_env.experiments import compare, sweep
from madvm_env.policies import Policy, make_policy
from madvm_env.traces import Trace

from .small_runs import SMALL, Sends, cost_of


def test_compare_takes_objects_and_shows_in_a_notebook(tmp_path):
    broken = type("<Broken>", (Policy,), {"act": lambda *_: 1 / 0})
    policies = [Sends(9), Sends(0), make_policy("bfd", threshold=0.7), "madvm", broken]
    with pytest.warns(UserWarning, match="(?s)<Broken> failed.*ZeroDivisionError"):
        run = compare(policies, seeds=2, out=tmp_path, **SMALL)
    costs = run.episodes.query("seed == 1").set_index("policy")["cost"]
    names = ["Sends (1)", "Sends (2)", "bfd", "madvm"]
    assert costs[names].tolist() == [cost_of(each, 1) for each in policies[:4]]
    assert "<table" in run._repr_html_()
    assert "±" in run._repr_html_()
    assert len(repr(run)) < 2000
    assert (run.folder / "comparison.pdf").read_bytes().startswith(b"%PDF")
    assert (run.folder / "comparison.png").read_bytes().startswith(b"\x89PNG")
    best = run.summary.iloc[0]
    for name, sign in (("tables.md", "±"), ("tables.tex", r"$\pm$")):
        assert f"{best.cost:,.1f} {sign}{best.cost_ci95:,.1f}" in (run.folder / name).read_text()
    with pytest.raises(SettingError, match="ZeroDivisionError"):
        compare([broken], out=tmp_path, **SMALL)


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


def test_sweep_never_reuses_the_cells_of_an_object_or_a_function(tmp_path, without_reports):
    policy = Sends(0)
    found = []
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
