"""A user's policy in the paper's experiments."""

from pathlib import Path

import pandas as pd
import pytest

from .small_runs import MINE


def claims_in(printed):
    return [line for line in printed.splitlines() if "hold" in line]


@pytest.mark.long
def test_a_users_policy_joins_the_reproduction(madvm):
    Path("mine.py").write_text(MINE), Path("helper.py").write_text("HOST = 1")
    flags = ("reproduce", "weights", "--synthetic", "--quick")
    alone = madvm(*flags)
    joined = madvm(*flags, "--policies", "mine.py:Mine:vm=0")
    assert claims_in(joined.stdout) == claims_in(alone.stdout) != []
    table = pd.read_csv(
        max(Path("runs").glob("*/weights/weights.csv"), key=lambda p: p.stat().st_mtime)
    )
    assert (table["policy"] == "mine.py:Mine:vm=0").sum() == (table["policy"] == "madvm").sum()
