"""``report.html``: one file with its data, pictures and scripts, so that it works offline."""

import base64
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from plotly.offline import get_plotlyjs

from ..files import write_text
from ..scoring.gap_parts import PARTS
from .plots import GAP_LABELS, Curves, gap_range, is_logarithmic
from .ranking import Group
from .style import policy_colours
from .tables import TextTable

PAGE = "report.html"
_TEMPLATES = Path(__file__).parent


@dataclass(frozen=True)
class Section:
    """A part of a page that needs no script."""

    title: str
    text: str = ""
    picture: Path | None = None  # left out if it could not be drawn
    tables: Sequence[TextTable] = ()
    folded_tables: Sequence[TextTable] = ()  # each opens at a click on its caption

    def picture_url(self) -> str | None:
        if self.picture is None or not self.picture.is_file():
            return None
        return "data:image/png;base64," + base64.b64encode(self.picture.read_bytes()).decode()


def write_page(
    folder: Path,
    title: str,
    notes: Sequence[str],
    versions: Mapping[str, str],
    sections: Sequence[Section] = (),
    opening: str | None = None,
    **values: Any,
) -> None:
    """``opening`` is a template for what comes before the sections. It gets the ``values``."""
    jinja = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    page = jinja.get_template("page.html").render(
        title=title, notes=notes, versions=versions, sections=sections, opening=opening, **values
    )
    write_text(folder / PAGE, page)


def write_rankings_page(
    folder: Path,
    kind: str,
    groups: list[Group],
    notes: Sequence[str],
    versions: Mapping[str, str],
    curves: Sequence[Curves] = (),
    episodes: dict[str, Any] | None = None,
) -> None:
    """A page with charts. ``episodes`` are a comparison's ``series`` and ``replay``."""
    tables = [group.ranking for group in groups] + [panel.points for panel in curves]
    colours = policy_colours(policy for table in tables for policy in table["policy"])
    data = {
        "colours": list(colours.items()),
        "parts": PARTS,
        "rankings": [_ranking_data(group) for group in groups],
        "curves": [_curves_data(panel, curves) for panel in curves],
        "gapRange": gap_range(curves) if curves else None,
        **(episodes or {}),
    }
    write_page(
        folder,
        f"{kind}: {groups[0].title}" if len(groups) == 1 else kind,
        notes,
        versions,
        opening="rankings.html",
        groups=groups,
        curves=curves,
        has_episodes=bool(episodes),
        data=json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
        scripts=[get_plotlyjs(), (_TEMPLATES / "rankings.js").read_text(encoding="utf-8")],
    )


def _ranking_data(group: Group) -> Any:
    marks = group.ranking["policy"].map(group.marks.suffix)
    return _records(group.ranking.assign(mark=marks))


def _curves_data(panel: Curves, curves: Sequence[Curves]) -> dict[str, Any]:
    marks = panel.points["policy"].map(panel.marks.suffix)
    return {
        "x": panel.x,
        "y": GAP_LABELS[panel.y],
        "logs": [is_logarithmic(curves, axis) for axis in "xy"],
        "points": _records(panel.points.assign(mark=marks)),
    }


def _records(table: pd.DataFrame) -> Any:
    """The rows for JSON, with null in place of NaN and infinity."""
    return json.loads(table.to_json(orient="records"))
