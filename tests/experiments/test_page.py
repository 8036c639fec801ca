"""``report.html`` in a real browser, and the colours."""

import itertools
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from matplotlib.colors import to_rgb

from madvm_env.experiments import compare, evaluate, sweep
from madvm_env.experiments.reporting import replay
from madvm_env.experiments.reporting.style import PALETTE, policy_colours
from madvm_env.policies import Policy, policy_names
from madvm_env.traces import Trace

NASTY = '</script><img src=x onerror="window.hit=1"><b>&amp;'
QUIET = (
    "disable-quic",
    "disable-background-networking",
    "disable-component-update",
    "disable-sync",
)


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api", reason="needs the dev extra")
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium on the PATH")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=[f"--{a}" for a in QUIET])


@pytest.fixture
def visit(browser):
    page = browser.new_page(offline=True)
    problems = []
    page.on("pageerror", problems.append)
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("request", lambda r: r.url.startswith(("file:", "data:")) or problems.append(r.url))
    yield lambda folder: page.goto((Path(folder) / "report.html").resolve().as_uri()) and page
    assert problems == []
    assert page.evaluate("window.hit") is None
    page.close()


def drawn(page, selector, key, trace=0):
    chart = page.locator(selector).first
    chart.scroll_into_view_if_needed()
    chart.locator(".main-svg").first.wait_for()
    return chart.evaluate(f"e => Array.from(e.data[{trace}].{key})")


class Wakes(Policy):
    name = NASTY

    def act(self, observation):
        self.log(**{NASTY: 1})
        return [0, 2 * (observation["demand"][1] > 0.6), 1]


def test_a_small_run_by_hand(visit, tmp_path):
    demand = [[0.5, 0.25, 0.25]] * 2 + [[0.5, 0.7, 0.25]] * 3
    trace = Trace(demand, name=NASTY, vm_names=["a", NASTY, "c"])
    settings = {"n_hosts": 4, "host_cores": 1, "history_slots": 1, "start_fill": 0.8}
    run = compare([Wakes(), "static"], out=tmp_path, trace=trace, unserved_price=9e3, **settings)
    page = visit(run.folder)
    assert NASTY in page.inner_text("h1")
    assert page.locator("td").first.inner_text() == NASTY
    assert page.locator("#behind .ytick").first.text_content().endswith(NASTY[-20:])
    parts = [drawn(page, "#split", "x", part)[1] for part in range(4)]
    assert sum(parts) == pytest.approx(run.summary["cost"][1] - run.summary["floor"][1])
    assert drawn(page, ".map", "z") == [[75, 120, 50, 50], [25] * 4, [None, None, 70, 70]]
    assert drawn(page, ".map", "z", 1) == [[None] * 4] * 3  # no host is down
    assert drawn(page, ".map", "x", 2) == [2]
    assert drawn(page, ".map", "y", 2) == [2]
    page.locator(".costliest button").first.click()
    assert page.inner_text("#slot") == "slot 1"
    assert "overloaded: 1" in page.locator(".totals").first.inner_text()
    page.locator(".restless button").first.click()
    page.locator(".journey button").first.click()
    assert page.locator(".moves").first.inner_text() == f"VM 1 ({NASTY}): host 0 → 2"
    assert drawn(page, ".stack", "y") == pytest.approx([50, 70, 25], abs=0.5)
    page.locator(".stack").first.locator(".point").last.click(force=True)
    assert page.locator(".followed").first.inner_text() == "Moves of VM 2 (c)"
    page.select_option("#quantity", NASTY)
    assert drawn(page, "#series", "y") == [1] * 4
    page.click("#play")
    page.wait_for_selector("#slot:text('slot 3')")
    page.locator(".policy").first.select_option("static")
    assert drawn(page, ".map", "z") == [[75, 120, 120, 120], [25] * 4]


@pytest.mark.parametrize("is_summarised", [False, True])
def test_each_slot_shown_has_the_true_hosts_and_loads(visit, tmp_path, monkeypatch, is_summarised):
    if is_summarised:
        monkeypatch.setattr(replay, "_SLOT_BYTES", 5000)
        monkeypatch.setattr(replay, "_MAP_BYTES", 60)
    settings = {"scenario": "cloud", "n_vms": 90, "shuffle": True, "episode_slots": 60}
    settings |= {"max_migrations": 3, "demand_scale": 2, "trace_options": {"seed": 0}}
    page = visit(compare(["random"], seed=3, seeds=2, out=tmp_path, **settings).folder)
    demands = []
    env = gym.make("MadVM-v0", **settings)
    result = evaluate(
        "random", env, 3, on_slot=lambda: demands.append(env.unwrapped.state()["demand"])
    )
    shown = page.evaluate("data.replay.shown")
    cores = env.unwrapped.datacenter.hosts()["cores"]
    assert page.is_visible("#summarised") == is_summarised == (len(shown) < 60)
    assert (result.slots["cost"] - result.slots["floor"]).idxmax() in shown
    for index in sorted({0, 1, len(shown) // 2, len(shown) - 1}):
        page.locator("#slider").fill(str(index))
        hosts = result.placements()[shown[index]]
        demand = demands[shown[index]]
        vms = np.flatnonzero(hosts >= 0)
        assert drawn(page, ".stack", "customdata") == vms.tolist()
        assert drawn(page, ".stack", "x") == np.unique(hosts[vms], return_inverse=True)[1].tolist()
        assert drawn(page, ".stack", "y") == pytest.approx(
            100 * demand[vms] / cores[hosts[vms]], abs=0.5
        )
        moves = page.locator(".moves").first.locator("li").count()
        assert moves == result.slots["migrations"][shown[index]]


def test_a_sweeps_page(visit, tmp_path):
    vary = {"threshold": [0.6, 0.9], "trace": ["synthetic", "synthetic-diurnal"]}
    table = sweep(["bfd", "static"], vary, seeds=3, out=tmp_path, n_vms=40, episode_slots=9)
    page = visit(tmp_path)
    first = table.query("trace == 'synthetic' and policy == 'bfd'")
    gaps = first.groupby("threshold")["net_gap_pct"]
    own = page.evaluate("[...colours.keys()].indexOf('bfd')")
    assert drawn(page, ".curves", "y", own) == pytest.approx(gaps.mean().tolist())
    assert drawn(page, ".curves", "error_y.array", own) == pytest.approx(
        4.3027 * gaps.sem(), rel=1e-4
    )
    page.select_option("#group", index=1)
    assert "synthetic-diurnal" in page.locator(".tables:visible").inner_text()


@pytest.mark.parametrize("kind", ["run", "sweep"])
def test_a_folder_of_format_1_gets_what_report_it_can(visit, madvm, kind):
    shutil.copytree(Path(__file__).parents[1] / "release/0.1.0/stored" / kind, "old")
    done = madvm("report", "old")
    assert done.returncode == 0, done.stderr
    page = visit("old")
    assert page.locator("td").first.inner_text() in ("madvm", "static")
    assert not page.is_visible("#split")
    assert ("kept no moves" in page.inner_text("body")) == (kind == "run")


def test_a_report_is_written_again_from_the_folder(madvm):
    folder = compare(["bfd"], n_vms=30, episode_slots=9, shuffle=True).folder
    first = (folder / "report.html").read_text()
    assert madvm("report", folder).returncode == 0
    assert (folder / "report.html").read_text() == first


def test_colours_differ_for_the_colour_blind_too():
    """Distances in CIELAB, under the simulations of Machado, Oliveira and Fernandes (2009)."""
    visions = [
        np.eye(3),
        [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
        [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
        [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
    ]
    to_xyz = [[0.4339, 0.3762, 0.1899], [0.2126, 0.7152, 0.0722], [0.0177, 0.1095, 0.8728]]
    rgb = np.array([to_rgb(each) for each in PALETTE])
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    for vision in visions:
        x, y, z = np.cbrt(to_xyz @ (vision @ linear.T).clip(0, 1))
        lab = np.column_stack([116 * y, 500 * (x - y), 200 * (y - z)])
        assert min(np.linalg.norm(a - b) for a, b in itertools.combinations(lab, 2)) > 15
    for names in (policy_names()[:15], "abcdefghijklmno"):
        assert len(set(policy_colours(names).values())) == 15
