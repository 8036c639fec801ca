"""Speed and memory. Each part is a module with ``run(quick) -> Iterator[Row]``."""

PARTS = (
    "step",
    "cloud",
    "model",
    "decisions",
    "agents",
    "scale",
    "large",
    "baselines",
    "exact",
    "commands",
    "report",
    "batches",
    "loading",
    "distributed",
    "sweep",
    "suite",
)
