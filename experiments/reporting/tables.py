"""A table of text in the terminal, in Markdown, LaTeX and HTML. Users' names stay text."""

import html
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from rich.table import Table
from rich.text import Text

from ..files import write_text

_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"}
_LATEX |= {"±": r"$\pm$", "λ": r"$\lambda$", "×": r"$\times$", "*": "{*}", "\n": " ", "\r": " "}
_LATEX |= {each: "\\" + each for each in "&%$#_{}"}


@dataclass(frozen=True)
class TextTable:
    caption: str
    cells: pd.DataFrame  # of text; the first column names the rows
    footnotes: Sequence[str] = ()

    def as_rich(self) -> Table:
        table = Table(box=None, header_style="bold", pad_edge=False)
        for number, heading in enumerate(self.cells):
            table.add_column(Text(heading), justify="right" if number else "left", overflow="fold")
        for row in self.cells.itertuples(index=False):
            table.add_row(*map(Text, row))
        return table

    def as_markdown(self) -> str:
        rows = [[markdown_text(cell) for cell in row] for row in self._rows()]
        rule = ["---"] + ["---:"] * (self.cells.shape[1] - 1)
        rows.insert(1, rule)
        lines = [markdown_text(self.caption), ""]
        lines += [f"| {' | '.join(row)} |" for row in rows]
        for footnote in self.footnotes:
            lines += ["", markdown_text(footnote)]
        return "\n".join(lines) + "\n"

    def as_latex(self) -> str:
        """It needs the packages booktabs and adjustbox."""
        heading, *rows = (" & ".join(map(latex_text, row)) + r" \\" for row in self._rows())
        alignments = "l" + "r" * (self.cells.shape[1] - 1)
        footnotes = [rf"\par{{\footnotesize {latex_text(text)}}}" for text in self.footnotes]
        lines = [
            r"\begin{table}",
            r"\centering",
            rf"\caption{{{latex_text(self.caption)}}}",
            r"\begin{adjustbox}{max width=\linewidth}",
            rf"\begin{{tabular}}{{{alignments}}}",
            r"\toprule",
            heading,
            r"\midrule",
            *rows,
            r"\bottomrule",
            r"\end{tabular}",
            r"\end{adjustbox}",
            *footnotes,
            r"\end{table}",
        ]
        return "\n".join(lines) + "\n"

    def as_html(self, with_caption: bool = True) -> str:
        parts = [f"<p>{html.escape(self.caption)}</p>"] if with_caption else []
        on_one_line = self.cells.map(lambda cell: cell.replace("\n", " "))
        parts.append(on_one_line.to_html(index=False, border=0))
        parts += [f'<p class="notice">{html.escape(text)}</p>' for text in self.footnotes]
        return "".join(parts)

    def _rows(self) -> list[list[str]]:
        return [list(self.cells), *self.cells.to_numpy().tolist()]


def write_tables_as(stem: Path, tables: list[TextTable], notes: Sequence[str] = ()) -> None:
    """As Markdown and as LaTeX."""
    markdown = [*(f"{markdown_text(text)}\n" for text in notes), *(t.as_markdown() for t in tables)]
    write_text(stem.with_suffix(".md"), "\n".join(markdown))
    latex = [*(f"% {latex_text(text)}" for text in notes), *(each.as_latex() for each in tables)]
    write_text(
        stem.with_suffix(".tex"),
        "\n".join(["% It needs \\usepackage{booktabs,adjustbox}.", *latex]),
    )


def markdown_text(text: str) -> str:
    """Escape text for Markdown. Brackets around numbers and inner underscores are safe."""
    special = r"[\\`*|<>$~&]|\[(?![-\d])|(?<=\])\(|(?<![^\W_])_|_(?![^\W_])"
    return re.sub(special, r"\\\g<0>", text.replace("\n", " "))


def latex_text(text: str) -> str:
    return "".join(_LATEX.get(letter, letter) for letter in text)


def rounded_text(value: float) -> str:
    """About three digits, without an exponent."""
    if abs(value) >= 99.95:
        return f"{value:,.0f}"
    if abs(value) >= 9.995:
        return f"{value:.1f}"
    return f"{value:.2f}"
