"""The kinds of value that a study holds, and the base class of its sections."""

from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer

from wqopt.support.durations import HOUR_S, LONGEST_S, to_seconds, to_text


def _identifier(value: object) -> object:
    if isinstance(value, float):
        raise ValueError(f'put the ID in quotes, as "{value}": a decimal number loses its spelling')
    if hasattr(value, "__index__") and not isinstance(value, bool):
        return str(value)
    return value.strip() if isinstance(value, str) else value


def _listed(value: object) -> object:
    return [value] if isinstance(value, str | int | float | dict) else value


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("expected a number, not true or false")
    return value


def _lower(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def _step(value: object) -> float | None:
    seconds = None if value is None or _lower(value) == "auto" else to_seconds(value)
    if seconds is not None and not 0.001 <= seconds <= HOUR_S:
        raise ValueError(f"{value} is not between 0.001 s and 1 h")
    return seconds


def _duration(value: object) -> float:
    if not 0.001 <= (seconds := to_seconds(value)) <= LONGEST_S:
        raise ValueError(f"{value} is not between 0.001 s and ten years")
    return seconds


AnyCase = BeforeValidator(_lower)
Listed = BeforeValidator(_listed)
Id = Annotated[str, BeforeValidator(_identifier), Field(min_length=1)]
Ids = Annotated[tuple[Id, ...], Listed]
Name = Annotated[str, AnyCase]
Number = Annotated[float, BeforeValidator(_not_boolean)]
Count = Annotated[int, BeforeValidator(_not_boolean), Field(ge=1)]
Seed = Annotated[int, BeforeValidator(_not_boolean), Field(ge=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Fraction = Annotated[Number, Field(ge=0, lt=1)]
Percent = Annotated[Number, Field(gt=0, le=100)]
Time = Annotated[float, Field(ge=0, le=LONGEST_S), BeforeValidator(to_seconds), PlainSerializer(to_text)]
Duration = Annotated[float, BeforeValidator(_duration), PlainSerializer(to_text)]
Step = Annotated[
    float | None,
    BeforeValidator(_step),
    PlainSerializer(lambda seconds: "auto" if seconds is None else to_text(seconds)),
]


class Settings(BaseModel):
    """Durations are written with a unit and held in seconds."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


def not_newer(version: object, newest: int, noun: str) -> object:
    """A file's `format`, unless a later release wrote the file."""
    if isinstance(version, int) and version > newest:
        raise ValueError(f"this {noun} is in format {version}, which needs a newer wqopt")
    return version


def require_whole_seconds(**durations: float) -> None:
    for name, seconds in durations.items():
        if seconds % 1:
            raise ValueError(f"{name} must be a whole number of seconds, as EPANET's clock is")


def _is_celsius(degrees: float) -> float:
    if not 0 <= degrees <= _WARMEST_C:
        raise ValueError(f"expected a water temperature from 0 to {_WARMEST_C} °C, not °F or K; got {degrees:g}")
    return degrees


_WARMEST_C = 45
Celsius = Annotated[Number, AfterValidator(_is_celsius)]
