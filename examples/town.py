"""Watch `wqopt live` dose a simulated town through OPC UA, at about an hour every two seconds.

    python3 do.py python examples/town.py

It starts the town's server on 127.0.0.1 and then the service, and names the status page to open.
"""

import argparse
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

from town_server import Town

import wqopt

STUDY = Path(__file__).with_name("town.toml")
PATIENCE_S = 10


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def main(hours: float, folder: Path) -> None:
    town = Town(wqopt.Study.load(STUDY).updated({"duration": f"{hours} h"}), free_port())
    town.start()
    settings = ["--set", f"live.source={town.address}", "--set", f"live.folder='{folder}'"]
    service = subprocess.Popen([sys.executable, "-m", "wqopt", "live", STUDY, *settings])
    print(f"The town is at {town.address}. Open {folder.absolute() / 'status.html'}", flush=True)
    try:
        while service.poll() is None and not town.wait_for_heartbeat(2):
            pass  # the very first decision compiles, for up to a minute
        while town.plant.time_s < 3600 * hours and service.poll() is None:
            hour = town.plant.time_s / 3600
            doses = town.step(PATIENCE_S)
            if hour % 1 == 0:
                given = ", ".join(f"{dose:.2f} mg/L at {name}" for name, dose in doses.items()) if doses else "its own"
                print(f"Hour {hour:3.0f}: the PLC doses {given}", flush=True)
    except KeyboardInterrupt:
        pass
    finally:
        service.terminate()
        service.wait()
        town.stop()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--hours", type=float, default=48, help="How long the town runs.")
    parser.add_argument("--folder", type=Path, help="An empty one for the service. Default: a new temporary one.")
    arguments = parser.parse_args()
    main(arguments.hours, arguments.folder or Path(tempfile.mkdtemp(prefix="wqopt-town-")))
