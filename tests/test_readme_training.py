import re
from pathlib import Path

import pytest

README = Path(__file__).parents[1] / "README.md"


@pytest.mark.long
def test_the_readmes_agent_scores_above_nine_tenths(python):
    pytest.importorskip("sb3_contrib", reason="needs the rl extra")
    blocks = re.findall(r"(?s)```python\n(.*?)```", README.read_text(encoding="utf-8"))
    (code,) = [block for block in blocks if "ladder_score" in block]
    assert float(python(code)) > 0.9
