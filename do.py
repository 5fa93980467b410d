"""Run a command in this project's own virtual environment, which is set up on first use.

python3 do.py wqopt run net1
python3 do.py test
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
HOME = Path(os.environ.get("WQOPT_VENV", ROOT / ".venv"))
SCRIPTS = HOME / ("Scripts" if os.name == "nt" else "bin")
OLDEST, NEWEST = (3, 11), (3, 13)  # as in pyproject.toml


def set_up(extras: str) -> None:
    """Install again only if pyproject.toml has changed, or more is needed."""
    record, project = HOME / "installed.txt", (ROOT / "pyproject.toml").read_bytes()
    if record.exists() and record.read_bytes() in (extras.encode() + project, b"[dev]" + project):
        return
    print(f"Installing wqopt{extras} in {HOME}. This takes a minute or two.", flush=True)
    if not record.exists():  # otherwise it is there, and may be what is running this
        venv.create(HOME, with_pip=True)
    if subprocess.call([SCRIPTS / "python", "-m", "pip", "install", "--quiet", "--editable", f".{extras}"], cwd=ROOT):
        sys.exit("The installation failed; pip's message is above.")
    record.write_bytes(extras.encode() + project)


def main(command: str = "", *arguments: str) -> int:
    if not OLDEST <= sys.version_info[:2] <= NEWEST:
        this = ".".join(map(str, sys.version_info[:2]))
        sys.exit(f"wqopt needs Python 3.11, 3.12 or 3.13, and this is {this}. Start do.py with one of those.")
    if not command or command.startswith("-"):
        sys.exit(__doc__)
    set_up("" if command == "wqopt" else "[dev]")
    line = [SCRIPTS / "pytest", "-q", "-n", "2", "--dist", "worksteal"] if command == "test" else [SCRIPTS / command]
    path = os.pathsep.join([str(SCRIPTS), os.environ.get("PATH", "")])
    with subprocess.Popen(
        [*line, *arguments], cwd=ROOT if command == "test" else None, env={**os.environ, "PATH": path}
    ) as child:
        while True:
            try:
                return child.wait()
            except KeyboardInterrupt:  # the command got it too, and may be saving its results
                continue


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
