"""The traces that go by name."""

import os
from pathlib import Path

PLANETLAB_DAYS = (
    *("20110303", "20110306", "20110309", "20110322", "20110325"),
    *("20110403", "20110409", "20110411", "20110412", "20110420"),
)
GENERATED = ("synthetic", "synthetic-diurnal", "synthetic-tiny")


def is_generated(source: object) -> bool:
    """Whether `source` names a generator, which takes the options n_vms, slots and seed."""
    return isinstance(source, str) and source in GENERATED


def data_folder() -> Path:
    import platformdirs

    return Path(os.environ.get("MADVM_DATA") or platformdirs.user_cache_path("madvm")).expanduser()
