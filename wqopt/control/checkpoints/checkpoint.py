"""A controller's state in one file.

Each part hands over a tree of dictionaries, lists, numbers and arrays, and gets the same tree back.
"""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from wqopt.control.assembly import Assembly, Cells
from wqopt.control.checkpoints.migration import from_format_1, from_format_2
from wqopt.errors import FileInUse, InputError
from wqopt.network.file import NetworkFile
from wqopt.study.study import Study
from wqopt.support import trees

FORMAT = 3


def write(path: Path, tree: dict[str, Any]) -> None:
    if not path.parent.is_dir():
        raise InputError(f"Cannot save {path}: there is no folder {path.parent}.")
    if path.exists() and not _is_checkpoint(path):
        raise InputError(f"{path} exists and is not a checkpoint, so it was left alone.")
    trees.write(path, {"format": FORMAT, **tree})


def _is_checkpoint(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return "values.npy" in archive.namelist()
    except (zipfile.BadZipFile, IsADirectoryError):
        return False
    except PermissionError as error:  # on Windows, a reader may lock out even other readers
        raise FileInUse(error.errno, error.strerror, str(path)) from None


def read(path: Path) -> dict[str, Any]:
    """The tree, in the present format."""
    try:
        tree, arrays = trees.read(path)
        version = int(tree["format"])
        if version == 1:
            tree = from_format_1(tree, arrays)
        if version <= 2:
            tree = from_format_2(tree, Assembly(study_in(tree), cells_in(tree)))
    except FileNotFoundError:
        raise InputError(f"There is no checkpoint {path}.") from None
    except trees.DAMAGE:
        raise InputError(f"{path} is not a wqopt checkpoint, or it is damaged.") from None
    if version > FORMAT:
        raise InputError(f"{path} is in checkpoint format {version}, which needs a newer wqopt.")
    return tree


def study_in(tree: dict[str, Any]) -> Study:
    return Study(network=NetworkFile(*tree["network"]), **tree["study"])


def cells_in(tree: dict[str, Any]) -> Cells:
    return Cells(*(cells.astype(np.int64) for cells in tree["cells"]))
