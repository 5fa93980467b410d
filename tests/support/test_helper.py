import os
import subprocess
import sys

import psutil
import pytest

PROGRAM = """
import time
from wqopt.support.helper import Helper
helper = Helper()
helper.make(__import__, "time")
print(helper.call("monotonic").result() > 0, flush=True)
helper.call("sleep", 60)
time.sleep(60)
"""


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_a_busy_helper_ends_and_clears_up_when_its_parent_is_killed(tmp_path):
    settings = {**os.environ, "TMPDIR": str(tmp_path)}
    with subprocess.Popen([sys.executable, "-c", PROGRAM], stdout=subprocess.PIPE, env=settings) as parent:
        assert parent.stdout.readline().strip() == b"True"
        (helper,) = psutil.Process(parent.pid).children()
        assert list(tmp_path.iterdir())
        parent.kill()
    helper.wait(30)
    assert not list(tmp_path.iterdir())
