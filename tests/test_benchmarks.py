import pkgutil
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
def test_every_benchmark_can_be_started(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    names = {each.name for each in pkgutil.iter_modules([str(ROOT / "benchmarks")])}
    modules = {name: import_module(f"benchmarks.{name}") for name in names}
    assert [name for name in modules["__main__"].NAMES if not hasattr(modules[name], "main")] == []
