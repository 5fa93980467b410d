import pytest
from conftest import ROOT

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: path.stem)
def test_the_notebook_is_stored_with_outputs_and_no_error(notebook):
    import nbformat

    outputs = [each for cell in nbformat.read(notebook, as_version=4).cells for each in cell.get("outputs", [])]
    assert outputs
    assert "error" not in {each.output_type for each in outputs}


@pytest.mark.slow
@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: path.stem)
def test_the_notebook_runs(notebook, tmp_path):
    import nbclient
    import nbformat

    executed = nbclient.execute(nbformat.read(notebook, as_version=4), cwd=tmp_path, timeout=600)
    assert all(cell.execution_count for cell in executed.cells if cell.cell_type == "code")
