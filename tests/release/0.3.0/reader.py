"""Opens the samples in ``stored``, which release 0.3.0 wrote from synthetic data. Never edit it.

``contents.json`` is what it printed under that release. Pages, pictures and logs are left out.
"""

import json
import sys
from pathlib import Path

from madvm_env.experiments import load_run, load_sweep

STORED = Path(__file__).parent / "stored"


def table(frame):
    return json.loads(frame.to_json(double_precision=15))


def run():
    found = load_run(STORED / "run")
    return [found.settings, *map(table, (found.summary, found.episodes, found.slots, found.moves))]


def sweep():
    return table(load_sweep(STORED / "sweep"))


if __name__ == "__main__":
    parts = [globals()[name] for name in sys.argv[1:]]
    json.dump({part.__name__: part() for part in parts}, sys.stdout, default=lambda x: x.tolist())
