"""A network file's text with a study's changes, ready to be opened in EPANET any number of times."""

from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Self

from wqopt.errors import InputError, nearest
from wqopt.network.chlorine import ChlorineProject
from wqopt.network.wntr_models import write_model
from wqopt.study.files import is_packaged
from wqopt.study.water import Chlorine, Operation
from wqopt.support.textfiles import read_text

_PACKAGED = {"wntr": "library/networks/*.inp", "epyt": "networks/**/*.inp", "wqopt": "study/cases/*.inp"}
"""Where each package keeps its networks."""


@dataclass(frozen=True)
class NetworkFile:
    name: str
    text: str = field(repr=False)
    guessed_encoding: bool = False
    code_page: str = "utf-8"
    from_wntr: bool = False
    notes: tuple[str, ...] = ()
    """What did not carry over into the text."""
    chlorine: Chlorine = field(default_factory=Chlorine)
    operation: Operation = field(default_factory=Operation)
    decay_factor: float = 1.0

    @classmethod
    def load(cls, source: Any, encoding: str | None = None) -> Self:
        """Read a path, a packaged network such as "wntr:Net1", or a wntr model."""
        if isinstance(source, cls):
            return source
        if isinstance(source, str | Path):
            path = packaged_path(str(source)) if is_packaged(source) else Path(source)
            return cls(path.name, *read_text(path, encoding))
        written = write_model(source)
        return cls(written.name, written.text, from_wntr=True, notes=written.notes)

    def open(self) -> ChlorineProject:
        return ChlorineProject(self.text, self.name, self.chlorine, self.operation, self.decay_factor)


def packaged_path(source: str) -> Path:
    package, _, name = source.partition(":")
    spec = find_spec(package)  # finds wntr without the second that importing it takes
    if spec is None or spec.origin is None:
        raise InputError(f"{source} needs the {package} package, which is not installed.")
    paths = sorted(Path(spec.origin).parent.glob(_PACKAGED[package]), key=lambda path: (len(path.parts), path))
    files = {path.stem.lower(): path for path in reversed(paths)}  # of two with one name, the one nearer the top
    if name.lower() not in files:
        raise InputError(f"{package} has no network {name!r}. {nearest(name, (p.stem for p in files.values()))}")
    return files[name.lower()]
