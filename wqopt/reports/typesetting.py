"""Tables as Markdown and LaTeX, in which users' text stays text."""

import re
from collections.abc import Iterable

import pandas as pd

_LATEX_WORDS = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def markdown_text(text: object) -> str:
    return re.sub(r"([\\|<\[*`])", r"\\\1", _one_line(text))


def markdown(frame: pd.DataFrame, text_columns: int = 1) -> str:
    def line(cells: Iterable[object]) -> str:
        return "| " + " | ".join(map(markdown_text, cells)) + " |"

    rule = "|" + "|".join("---" if i < text_columns else "--:" for i in range(frame.shape[1])) + "|"
    return "\n".join([line(frame.columns), rule, *map(line, frame.to_numpy()), ""])


def latex(frame: pd.DataFrame, text_columns: int = 1) -> str:
    """A tabular for the booktabs package."""

    def line(cells: Iterable[object]) -> str:
        text = " & ".join(map(_latex_text, cells))
        return "{}" * text.startswith(("[", "*")) + text + r" \\"  # the line before would take those as its options

    alignment = "l" * text_columns + "r" * (frame.shape[1] - text_columns)
    head = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", line(frame.columns), r"\midrule"]
    return "\n".join([*head, *map(line, frame.to_numpy()), r"\bottomrule", r"\end{tabular}", ""])


def _latex_text(text: object) -> str:
    return re.sub(r"[\\~^<>|&%$#_{}]", lambda found: _LATEX_WORDS.get(found[0], "\\" + found[0]), _one_line(text))


def _one_line(text: object) -> str:
    return " ".join(str(text).splitlines())
