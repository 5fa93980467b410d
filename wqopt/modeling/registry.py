"""Finding formulations by name. The built-in ones are found as anyone's are."""

import sys
from collections.abc import Iterable
from importlib.metadata import entry_points
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

from wqopt.errors import InputError, nearest
from wqopt.modeling.formulation import Formulation

GROUP = "wqopt.formulations"


def names() -> list[str]:
    return sorted({point.name for point in entry_points(group=GROUP)})


def load(name: str) -> Formulation:
    formulation = instance(name)
    if not isinstance(formulation, Formulation):
        raise InputError(f"The formulation {name!r} is not a subclass of wqopt.Formulation.")
    return formulation


def instance(name: str, also_valid: Iterable[str] = ()) -> object:
    """A new one of the class with that installed name, or of "path/to/file.py:ClassName"."""
    path, _, class_name = name.rpartition(":")
    points = {point.value: point for point in entry_points(group=GROUP) if point.name.lower() == name.lower()}
    if not points and name.endswith(".py"):
        raise InputError(f"{name} is a file. Name its class too, as in {Path(name).name}:Mine.")
    if not points and not path.endswith(".py"):
        raise InputError(f"There is no formulation or baseline {name!r}. {nearest(name, [*names(), *also_valid])}")
    if len(points) > 1:
        raise InputError(f"Several installed packages offer the formulation {name!r}: {', '.join(points)}.")
    try:
        return (next(iter(points.values())).load() if points else _from_file(Path(path), class_name))()
    except Exception as error:
        raise InputError(f"The formulation {name!r} cannot be loaded: {type(error).__name__}: {error}") from error


def name_of(formulation: object) -> str:
    """Its installed name, or else its class's."""
    cls = type(formulation)
    for point in entry_points(group=GROUP):
        if point.attr == cls.__name__ and cls.__module__.startswith(point.module):
            return point.name
    return cls.__name__


def _from_file(path: Path, class_name: str) -> type:
    spec = spec_from_file_location(f"wqopt_formulation_{path.stem}", path)
    if spec is None or spec.loader is None:
        raise ImportError(path)
    if (folder := str(path.absolute().parent)) not in sys.path:
        sys.path.append(folder)  # so that it can import the modules beside it
    module = sys.modules[spec.name] = module_from_spec(spec)
    spec.loader.exec_module(module)
    return getattr(module, class_name)
