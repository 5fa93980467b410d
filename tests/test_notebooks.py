import pytest
from conftest import ROOT


@pytest.mark.parametrize("notebook", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_the_notebook_runs(notebook, tmp_path):
    import nbclient
    import nbformat

    stored = nbformat.read(notebook, as_version=4)
    assert any(cell.get("outputs") for cell in stored.cells)
    nbclient.execute(stored, cwd=tmp_path, timeout=600)
