"""One look for every figure, and one colour for each policy throughout."""

import zlib
from collections.abc import Iterable
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from madvm_env.traces.atomic import atomic_path

FLOOR_COLOUR = "#000000"
_COLOURS = {  # the first seven are Okabe and Ito's, which colour-blind readers can tell apart
    "madvm": "#0072B2",
    "madvm-plus": "#D55E00",
    "compvm": "#009E73",
    "cloudscale": "#E69F00",
    "exact": "#CC79A7",
    "madvm-distributed": "#56B4E9",
    "madvm:others=present": "#56B4E9",
    "floor": FLOOR_COLOUR,
    "static": "#888888",
    "random": "#BBBBBB",
    "thr-mmt": "#332288",
    "mad-mmt": "#44AA99",
    "iqr-mmt": "#999933",
    "lr-mmt": "#882255",
    "bfd": "#8C510A",
    "watcher": "#C7B42C",
    "milp": "#CC6677",
}
_SPARE_COLOURS = ("#AA4499", "#117733", "#661100", "#6699CC", "#7F3FBF", "#B8860B", "#E7298A")


def policy_colours(labels: Iterable[str]) -> dict[str, str]:
    """A built-in policy always has its own colour; others get spare ones, distinct if they can."""
    colours: dict[str, str] = {}
    for label in dict.fromkeys(labels):
        first = zlib.crc32(label.encode()) % len(_SPARE_COLOURS)
        spares = _SPARE_COLOURS[first:] + _SPARE_COLOURS[:first]
        unused = next((each for each in spares if each not in colours.values()), spares[0])
        colours[label] = _COLOURS.get(label, unused)
    return colours


def new_figure(
    rows: int = 1, columns: int = 1, panel: tuple[float, float] = (3.6, 2.7)
) -> tuple[Figure, list[Axes]]:
    """A figure with its panels row by row. It leaves pyplot and its global state alone."""
    figure = Figure(figsize=(panel[0] * columns, panel[1] * rows + 0.6), layout="constrained")
    panels: list[Axes] = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25, linewidth=0.6)
        axes.set_axisbelow(True)
        axes.tick_params(labelsize=9)
    return figure, panels


def plain(text: str) -> str:
    """A user's text, escaped so that Matplotlib neither hides it nor reads it as mathematics."""
    escaped = text.replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def shared_legend(figure: Figure) -> None:
    """One legend under the figure, with each label once."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    columns = max(1, int(figure.get_figwidth() / (0.6 + 0.075 * max(map(len, entries)))))
    figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False
    )


def save_figure(figure: Figure, path: Path) -> None:
    with atomic_path(path) as partial:
        figure.savefig(partial, dpi=150)
