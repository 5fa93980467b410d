import gc
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from numba.extending import overload

import wqopt
from wqopt.support import compiling
from wqopt.support.progress import awaited

PROGRAM = """
from wqopt.transport.probe import twice
print(twice(1.0), sum(twice.stats.cache_hits.values()))
"""
PROBE = """from wqopt.transport.probe_part import factor
from wqopt.transport.primitives import compiled

@compiled
def twice(x):
    return factor() * x
"""
PART = "from wqopt.transport.primitives import tight\n\n@tight\ndef factor():\n    return {}\n"


@pytest.fixture
def installed(tmp_path):
    """A copy of the package with a small kernel in two files. Gives its folder, and a way to call that kernel."""
    package = shutil.copytree(Path(wqopt.__file__).parent, tmp_path / "wqopt", ignore=shutil.ignore_patterns("__pyc*"))
    (package / "transport" / "probe.py").write_text(PROBE)
    (package / "transport" / "probe_part.py").write_text(PART.format(2))
    settings = {**os.environ, "XDG_CACHE_HOME": str(tmp_path / "user"), "NUMBA_CACHE_DIR": ""}

    def call():
        ended = subprocess.run([sys.executable, "-Bc", PROGRAM], cwd=tmp_path, env=settings, capture_output=True)
        return ended.stdout.decode().split() or ended.stderr.decode()

    return package, call


def test_an_edit_to_a_function_that_a_kernel_calls_is_noticed(installed):
    package, call = installed
    assert call() == ["2.0", "0"]
    (package / "transport" / "probe_part.py").write_text(PART.format(3))
    assert call() == ["3.0", "0"]
    assert [path.name[-16:] for path in package.glob("__pycache__/kernels-*")] == [compiling.fingerprint(package)]


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache is elsewhere")
def test_a_package_that_cannot_be_written_to_uses_the_users_cache(installed, tmp_path):
    package, call = installed
    (package / "__pycache__").touch()  # permissions would not stop the root user
    assert [call(), call()] == [["2.0", "0"], ["2.0", "1"]]
    assert list((tmp_path / "user" / "wqopt").rglob("*.nbi"))


def marker():
    pass


def test_compiling_is_announced_while_it_lasts(monkeypatch, tmp_path):
    monkeypatch.setattr(compiling, "cache_folder", lambda: tmp_path)
    said = []

    @overload(marker)
    def _typed():
        said.append(awaited())
        return lambda: None

    compiling.cached()(lambda: marker())()
    assert "Compiling" in said[0]
    assert (awaited(), gc.isenabled()) == ("", True)
