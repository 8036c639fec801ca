"""One look for every figure, and colours that tell the policies apart."""

import io
import itertools
import threading
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from madvm_env import SettingError
from madvm_env.common.warning_routes import warn
from madvm_env.common.whole_files import write_bytes

from .marks import LEGEND

FLOOR_COLOUR = "#000000"
_COLOURS = {  # the first six are Okabe and Ito's
    "madvm": "#0072B2",
    "madvm-plus": "#D55E00",
    "compvm": "#009E73",
    "cloudscale": "#E69F00",
    "exact": "#CC79A7",
    "madvm:others=present": "#56B4E9",
    "static": "#444444",
    "bfd": "#663300",
    "watcher": "#AACC77",
    "lr-mmt": "#4433AA",
}
PALETTE = ("#880077", "#9988FF", "#EEBBBB", "#AA5544", "#885577", *reversed(_COLOURS.values()))
"""Any two can be told apart, also with each of the three kinds of colour blindness."""
MARKERS = "osD^vP<X>*"
_DRAWING = threading.Lock()  # Matplotlib is not safe in several threads


def policy_colours(labels: Iterable[str]) -> dict[str, str]:
    """The main policies always have their own. Others take, in order of name, what is left."""
    labels = list(dict.fromkeys(labels))
    taken = {_COLOURS.get(label) for label in labels}
    spares = itertools.cycle([each for each in PALETTE if each not in taken])
    others = {label: next(spares) for label in sorted(labels) if label not in _COLOURS}
    return {label: (_COLOURS | others)[label] for label in labels}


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


def explain_marks(figure: Figure) -> None:
    """For a figure in which some policy has a mark."""
    figure.text(0.995, 0.005, LEGEND, ha="right", va="bottom", fontsize=7)


def shared_legend(figure: Figure) -> None:
    """One legend under the figure, with each label once."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    entry_inches = 0.6 + 0.075 * max(map(len, entries))
    columns = max(1, int(figure.get_figwidth() / entry_inches))
    figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False
    )


def save_figure(
    draw: Callable[[], Figure], stem: Path, formats: Sequence[str] = ("png", "pdf")
) -> None:
    """Draw a figure and save it in each format. If it cannot be drawn, only warn."""
    try:
        contents = rendered(draw, formats)
    except SettingError as error:
        warn(f"{stem} is left out. {error}")
        return
    for name, content in zip(formats, contents, strict=True):
        write_bytes(stem.with_suffix(f".{name}"), content)


def rendered(draw: Callable[[], Figure], formats: Sequence[str]) -> list[bytes]:
    """The figure's file in each format."""
    contents = []
    try:
        # Publishers refuse Matplotlib's default kind of font in a PDF.
        with _DRAWING, rc_context({"pdf.fonttype": 42}):
            figure = draw()
            for name in formats:
                file = io.BytesIO()
                figure.savefig(file, format=name, dpi=150)
                figure.set_layout_engine("none")  # it is laid out now
                contents.append(file.getvalue())
    except Exception as error:  # the user's matplotlibrc can break it in any way
        cause = str(error).partition("\n")[0]
        raise SettingError(
            f"The figure cannot be drawn ({cause}). Check your settings of Matplotlib."
        ) from error
    return contents
