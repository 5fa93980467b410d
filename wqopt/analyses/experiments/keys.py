"""The key under which a run's row is stored: a digest of all that the user gave and that can change the result.

It holds no default, label, limit or path. So a folder still resumes after wqopt gains a study key, after a variant is
renamed, and after the files are moved.
"""

from pathlib import Path

from wqopt.analyses.experiments.rival import is_rival
from wqopt.analyses.harness.store import digest
from wqopt.network.file import NetworkFile
from wqopt.study.study import Study, dotted, stated
from wqopt.support.textfiles import read_text

_NOT_OF_A_RUN = ("format", "title", "live", "siting", "calibration", "baselines.compare")
_OF_THE_CONTROLLER = (
    *("controller", "solver", "estimator", "sensors", "alarms", "telemetry", "robust", "objective.smoothness"),
    *("plant.sensor_noise_mg_per_l", "plant.sensor_gaps", "plant.stuck_sensors"),
)


def key_of(study: Study) -> str:
    ignored = tuple(f"{key}." for key in _NOT_OF_A_RUN + (_OF_THE_CONTROLLER if is_rival(study) else ()))
    values = {key: value for key, value in dotted(stated(study)).items() if not f"{key}.".startswith(ignored)}
    values["controller.formulation"] = _method(study.controller.formulation)
    values["network"] = NetworkFile.load(study.network, study.encoding).text
    if study.plant.network:
        values["plant.network"] = NetworkFile.load(study.plant.network, study.encoding).text
    if study.plant.msx:
        values["plant.msx"] = read_text(Path(study.plant.msx))[0]
    return digest(values)


def _method(name: str) -> str:
    """A plug-in counts by its source, so that its runs are made again when it is edited."""
    path, _, class_name = name.rpartition(":")
    return f"{read_text(Path(path))[0]}:{class_name}" if path.endswith(".py") else name.lower()
