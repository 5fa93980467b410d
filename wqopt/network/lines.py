"""An .inp file's text, line by line, as EPANET divides it."""

import re
from collections.abc import Iterator
from typing import NamedTuple

TOKEN = re.compile(r'"[^"\n]*"|[^ \t\n]+')


class Line(NamedTuple):
    number: int
    """From 0."""
    section: str
    """In capitals, without its brackets."""
    tokens: list[str]
    """Without the comment. A section's own heading has none."""
    is_heading: bool


def lines_of(text: str) -> Iterator[Line]:
    """Up to and including [END]."""
    section = ""
    for number, line in enumerate(text.split("\n")):
        is_heading = line.lstrip().startswith("[")
        if is_heading:
            section = line.strip().upper()[1:].partition("]")[0]
        yield Line(number, section, [] if is_heading else TOKEN.findall(line.partition(";")[0]), is_heading)
        if section == "END":
            return


def option(text: str, keyword: str) -> list[str]:
    """The words after the last keyword in [OPTIONS] that starts so."""
    found = [line.tokens for line in lines_of(text) if line.section == "OPTIONS" and line.tokens]
    return next((tokens[1:] for tokens in reversed(found) if tokens[0].upper().startswith(keyword)), [])
