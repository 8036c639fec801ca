"""Too long for ``make test``, so only ``.ci/run`` runs this folder."""

import re
from pathlib import Path

README = Path(__file__).parents[2] / "README.md"


def test_the_readmes_agent_scores_above_nine_tenths(python):
    blocks = re.findall(r"(?s)```python\n(.*?)```", README.read_text(encoding="utf-8"))
    (code,) = [block for block in blocks if "ladder_score" in block]
    assert float(python(code)) > 0.9
