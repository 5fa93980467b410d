"""A tree of dictionaries, lists, numbers and arrays in one file: a zip of numpy arrays and JSON, never pickled."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from wqopt.support.atomic import replacing

DAMAGE = (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile)
"""What reading a file that is not such a tree may raise."""
_ARRAY = "$array"
"""In the JSON, {"$array": name} stands for an array of the zip."""


def write(path: Path, tree: dict[str, Any], is_compressed: bool = False) -> None:
    arrays: dict[str, Any] = {}

    def set_aside(array: np.ndarray | np.generic) -> Any:
        if isinstance(array, np.generic):
            return array.item()
        name = str(len(arrays))
        arrays[name] = array
        return {_ARRAY: name}

    values = np.frombuffer(json.dumps(tree, default=set_aside).encode(), np.uint8)
    with replacing(path) as scratch, scratch.open("wb") as file:
        (np.savez_compressed if is_compressed else np.savez)(file, values=values, **arrays)


def read(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The tree, and all the arrays of the zip by name."""

    def put_back(table: dict[str, Any]) -> Any:
        return arrays[table[_ARRAY]] if table.keys() == {_ARRAY} else table

    with path.open("rb") as file, np.load(file) as archive:
        arrays = dict(archive)
    return json.loads(arrays["values"].tobytes(), object_hook=put_back), arrays
