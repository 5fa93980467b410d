"""Run the notebooks, and store their outputs."""

import tempfile

import nbclient
import nbformat

from benchmarks.docs import DOCS


def main(pattern: str = "*") -> None:
    for path in sorted((DOCS.parent / "notebooks").glob(f"{pattern}.ipynb")):
        notebook = nbformat.read(path, as_version=4)
        with tempfile.TemporaryDirectory() as folder:
            nbclient.execute(notebook, cwd=folder, timeout=900, record_timing=False)
        nbformat.write(notebook, path)
