import errno
import json
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest.mock import Mock

import pytest

import wqopt
from wqopt.support.atomic import Destination, replacing, write_summary


@pytest.fixture
def full_disk(monkeypatch, tmp_path):
    """Files in the work folder fail as they do when the disk fills up."""
    flush = os.fsync

    def fsync(descriptor):
        here = {path.stat().st_ino for path in (tmp_path / "work").rglob("*")}
        if os.fstat(descriptor).st_ino in here:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        flush(descriptor)

    (tmp_path / "work").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    return lambda: monkeypatch.setattr(os, "fsync", fsync)


def test_a_full_disk_spares_the_old_result_and_rescues_the_new(cli, full_disk, tmp_path):
    cli("run", "net1", "--hours", 1, "--out", "work/out")
    before = {path: path.read_bytes() for path in Path("work/out").iterdir()}
    full_disk()
    status, printed = cli("run", "net1", "--hours", 2, "--out", "work/out", "--overwrite")
    assert status == 1
    assert "No space left" in printed
    assert {path: path.read_bytes() for path in Path("work/out").iterdir()} == before
    assert wqopt.Result.load(next(tmp_path.glob("wqopt-rescued-*"))).summary["hours"] == 2


def test_a_full_disk_spares_the_old_checkpoint(plain, full_disk, tmp_path):
    controller, path = wqopt.Controller(plain), tmp_path / "work" / "state.npz"
    controller.save(path)
    controller.step("1 h")
    full_disk()
    with pytest.raises(OSError, match="No space"):
        controller.save(path)
    assert wqopt.Controller.load(path).time_s == 0
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("exists", [False, True])
def test_writers_that_race_for_one_folder_all_keep_their_results(exists, tmp_path):
    if exists:
        (tmp_path / "out").mkdir()

    def write(number, destination):
        with destination.staging() as folder:
            (folder / "data").write_text(str(number))
            write_summary(folder, {"number": number})
        return destination.folder

    with ThreadPoolExecutor(8) as pool:
        folders = list(pool.map(write, range(8), [Destination(tmp_path / "out") for _ in range(8)]))
    assert [json.loads((folder / "summary.json").read_text())["number"] for folder in folders] == list(range(8))
    assert [int((folder / "data").read_text()) for folder in folders] == list(range(8))


def test_a_file_is_replaced_once_its_reader_lets_go_and_is_otherwise_kept(tmp_path, monkeypatch):
    """As on Windows."""

    def write(text, refusals):
        answers = iter([*[Mock(side_effect=PermissionError(13, "Access is denied"))] * refusals, os.replace])
        monkeypatch.setattr(Path, "replace", lambda scratch, target: next(answers)(scratch, target))
        with replacing(tmp_path / "state") as scratch:
            scratch.write_text(text)

    monkeypatch.setattr("time.sleep", lambda seconds: None)
    write("first", 2)
    with pytest.raises(PermissionError, match=r"state, which is unchanged\. Close any program"):
        write("second", 99)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"state": "first"}
