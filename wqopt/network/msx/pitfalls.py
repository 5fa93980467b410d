"""What EPANET-MSX accepts in a user's file, and then does wrongly without a word."""

from collections.abc import Iterator
from pathlib import Path

from wqopt.errors import InputError


def statements(text: str, *sections: str) -> Iterator[tuple[int, list[str]]]:
    """The line numbers and the words of some sections. MSX knows a section by its first letters."""
    section = ""
    for number, line in enumerate(text.split("\n"), start=1):
        if words := line.partition(";")[0].replace('"', " ").split():
            if words[0].startswith("["):
                section = words[0][1:].upper()
            elif section.startswith(sections):
                yield number, words


def without_compiler(text: str) -> str:
    """That option only concerns speed, and this build of MSX has no compiler. The lines keep their numbers."""
    lines = text.split("\n")
    for number, words in statements(text, "OPTION"):
        if words[0].upper().startswith("COMPILER"):
            lines[number - 1] = f";{lines[number - 1]}"
    return "\n".join(lines)


def refuse_a_derived_chlorine(text: str, chlorine: str, path: Path) -> None:
    for number, words in statements(text, "PIPE", "TANK"):
        kind = words[0].upper()
        if kind.startswith(("FORM", "EQUIL")) and words[1:2] == [chlorine]:
            raise InputError(
                f"{path}, line {number}: `{' '.join(words)}` works {chlorine} out from other species, by a formula or "
                "an equilibrium, so a dose of it would vanish. Give the dosed species a RATE, and derive the others."
            )


def refuse_a_late_global(text: str, path: Path) -> None:
    earlier: dict[str, int] = {}
    for number, words in statements(text, "QUAL"):
        if words[0].upper().startswith(("NODE", "LINK")) and len(words) > 2:
            earlier.setdefault(words[2].upper(), number)
        elif words[0].upper().startswith("GLOBAL") and len(words) > 1 and words[1].upper() in earlier:
            raise InputError(
                f"{path}, line {number}: in MSX this GLOBAL overwrites the {words[1]} that line "
                f"{earlier[words[1].upper()]} gives, even in a reservoir. Put it first under [QUALITY]."
            )
