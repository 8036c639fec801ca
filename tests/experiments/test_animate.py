"""``madvm animate``."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageSequence

SETUP = ("--trace", "two.csv", "--n-hosts", 2, "--history-slots", 1, "--unserved-price", 900)
POLICIES = """
from madvm_env.policies import Policy

class Joins(Policy):
    def reset(self, datacenter, history):
        self.actions = iter([[0, 1], [1, 1], [1, 1]])
        return [0, 1]

    def act(self, observation):
        return next(self.actions)
"""


@pytest.fixture
def animate(madvm):
    Path("two.csv").write_text("a cores,b cores\n" + "1,1\n" * 3 + "3,3\n" + "1,1\n")
    Path("mine.py").write_text(POLICIES)
    return lambda *flags: madvm("animate", "--policy", "mine.py:Joins", *SETUP, *flags)


def test_hosts_keep_their_places_as_they_sleep_and_overload(animate):
    done = animate("--frames", 3)
    assert done.returncode == 0, done.stderr
    with Image.open("consolidation.gif") as gif:
        frames = [np.array(each.convert("RGB")) for each in ImageSequence.Iterator(gif)]
    low_in_each_bar = [[bytes(frame[330, x]).hex() for x in (90, 180)] for frame in frames]
    assert low_in_each_bar == [["0072b2", "0072b2"], ["ffffff", "0072b2"], ["ffffff", "d55e00"]]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--frames", 4), "mine.py"),  # the policy runs out of actions
        (("--frames", 0), "--frames must"),
        (("--out", "a.png"), "ends in .gif"),
        (("--out", "old.gif"), "--force"),
    ],
)
def test_a_failure_leaves_the_folder_as_it_was(animate, flags, words):
    Path("old.gif").write_text("old")
    done = animate(*flags)
    assert done.returncode == 2
    assert words in done.stderr
    assert {path.name: path.read_text() for path in Path().glob("*.gif")} == {"old.gif": "old"}
