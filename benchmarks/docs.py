"""Putting measurements into the docs, each between a pair of comments that name it."""

import re
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import pandas as pd

from wqopt.reports.typesetting import markdown

DOCS = Path(__file__).parents[1] / "docs"


def show(content: str | list[dict[str, Any]], text_columns: int = 1) -> str:
    text = content if isinstance(content, str) else markdown(pd.DataFrame(content).fillna(""), text_columns)
    print(text, flush=True)
    return text


def publish(name: str, content: str | list[dict[str, Any]], text_columns: int = 1) -> None:
    text = show(content, text_columns)
    place = re.compile(rf"(<!-- {name} -->\n).*?(<!-- /{name} -->)", re.DOTALL)
    pages = [page for page in (*DOCS.glob("*.md"), DOCS.parent / "README.md") if place.search(page.read_text("utf-8"))]
    if not pages:
        raise LookupError(f"no page has a place for {name}")
    for page in pages:
        page.write_text(place.sub(lambda found: found[1] + text + found[2], page.read_text("utf-8")), "utf-8")


def picture(name: str, figure: Any) -> None:
    (DOCS / "figures").mkdir(exist_ok=True)
    figure.savefig(DOCS / "figures" / f"{name}.png", dpi=110)


def apart(function: Callable[[Any], Any], jobs: Iterable[Any], workers: int = 2) -> list[Any]:
    """Each job in a new process. Use one worker for anything that is timed."""
    with ProcessPoolExecutor(workers, get_context("spawn"), max_tasks_per_child=1) as pool:
        return list(pool.map(function, jobs))
