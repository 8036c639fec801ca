"""The second process gives the first one's results, and is no loss when it dies."""

import subprocess
import time

import numba
import pytest

from madvm_env.episodes.scenario import Scenario
from madvm_env.experiments.running import assistant
from madvm_env.experiments.running.cells import Cell, run_cell
from madvm_env.experiments.running.policy_spec import PolicySpec


@pytest.mark.parametrize("dies", [False, True])
def test_the_results_are_those_of_one_process(monkeypatch, dies):
    scenario = Scenario.build(episode_slots=300)
    cells = [Cell(scenario, PolicySpec.parse(name), 1) for name in ("static", "random")]
    outcomes, here, started, popen = {}, [], [], subprocess.Popen

    def start(*arguments, **keywords):
        started.append(popen(*arguments, **keywords))
        return started[0]

    def run_slowly(cell, on_slot):
        here.append(cell)
        if dies:
            started[0].kill()
        while not (dies or outcomes or started[0].poll()):
            time.sleep(0.05)
        return run_cell(cell, on_slot)

    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 2)
    monkeypatch.setattr(subprocess, "Popen", start)
    monkeypatch.setattr(assistant, "run_cell", run_slowly)
    slots = []
    with assistant.Assistant() as second:
        second.run(cells, outcomes, lambda cell, count: slots.append(count))
    assert (cells[1] in here, sum(slots)) == (dies, 600)
    assert started[0].poll() is not None
    for cell in cells:
        assert outcomes[cell].result.summary["cost"] == run_cell(cell).result.summary["cost"]
