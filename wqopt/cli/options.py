"""The flags that commands share, and the study that they describe."""

import os
import tempfile
import time
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from wqopt.cli.terminal import say
from wqopt.errors import InputError
from wqopt.study.files import parse_toml
from wqopt.support.durations import DAY_S, LONGEST_S

if TYPE_CHECKING:
    from wqopt.study.study import Study

Source = Annotated[str, Argument(metavar="SOURCE", help="A bundled study's name, a .toml study or an .inp file.")]
Boosters = Annotated[list[str] | None, Option("--booster", metavar="ID", help="A booster's node. Repeat for each.")]
Sensors = Annotated[
    list[str] | None, Option("--sensor", metavar="ID", help="A sensor's node. Repeat for each. Default: the boosters'.")
]
Hours = Annotated[
    float | None,
    Option(
        metavar="H",
        help="How long to simulate. Default: the study's, the file's, or until an assumed start has settled.",
    ),
]
PlantFile = Annotated[
    Path | None, Option("--plant", metavar="OTHER.inp", help="The network that is dosed, if it differs from the model.")
]
Disturb = Annotated[
    int | None, Option(metavar="SEED", help="Dose a network whose demands, roughness and decay differ at random.")
]
Target = Annotated[
    float | None, Option(metavar="PERCENT", help="The share of the water to keep in band, on the least chlorine.")
]
Backend = Annotated[str | None, Option(metavar="direct|cvxpy|pyomo", help="How the formulation is solved.")]
SolverName = Annotated[str | None, Option("--solver", metavar="NAME", help="See `wqopt list`.")]
Changes = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Override a study key, as in band.lower_mg_per_l=0.3.")
]
Out = Annotated[Path | None, Option(metavar="DIR", help="Where results go. Default: a new folder under results/.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace an earlier result in that folder.")]

_TEXT_KEYS = ("title", "network", "plant.network", "plant.msx")


def study_from(source: str, changes: list[str] | None, hours: float | None, flags: dict[str, Any]) -> "Study":
    """Flags override `--set`, which overrides the study."""
    from wqopt.study.study import Study

    study = Study.load(source)
    values = dict(map(_change, changes or ()))
    if hours is not None:
        if not 1 <= hours * 3600 <= LONGEST_S:
            raise InputError(f"--hours must be between a second and ten years; got {hours:g}.")
        values |= {"duration": f"{round(hours * 3600)} s", "settle": None}
        if hours * 3600 <= (study.warm_up or 0) + DAY_S:
            values.setdefault("warm_up", None)
    values |= {
        key: str(value) if isinstance(value, Path) else value for key, value in flags.items() if value is not None
    }
    return study.updated(values)


def plant_flags(file: Path | None, disturb: int | None) -> dict[str, Any]:
    from wqopt.study.study import disturbed_by

    return {"plant.network": file} | ({} if disturb is None else disturbed_by(disturb))


def _change(text: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or not key:
        raise InputError(f"--set needs KEY=VALUE, as in solver.name=osqp; got {text!r}.")
    try:
        parsed = parse_toml(f"value = {value}", f"--set {key}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value
    return key, value if key in _TEXT_KEYS and not isinstance(parsed, str) else parsed


def folder_for(out: Path | None, name: str) -> Path:
    if out is not None:
        return out
    home = Path("results")
    if not os.access(home if home.is_dir() else ".", os.W_OK):
        home = Path(tempfile.mkdtemp(prefix="wqopt-results-"))
        say(f"Note: this folder is read-only, so results go to {home}. Choose another place with --out.")
    stem = f"{Path(name.rpartition(':')[2]).stem}-{time.strftime('%Y%m%d-%H%M%S')}"
    return next(path for n in range(1, 999) if not (path := home / (stem if n == 1 else f"{stem}-{n}")).exists())
