"""pydantic's errors as one message that names the key, and the nearest valid one."""

from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from wqopt.errors import InputError, nearest

Model = TypeVar("Model", bound=BaseModel)


def validated(model: type[Model], values: Any, place: str = "") -> Model:
    try:
        return model.model_validate(values)
    except ValidationError as error:
        raise explained(model, error, place) from None


def explained(model: type[BaseModel], error: ValidationError, place: str = "") -> InputError:
    lines = []
    for problem in error.errors():
        path = problem["loc"]
        key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in path).lstrip(".")
        if problem["type"] == "extra_forbidden":
            reason = f"unknown key. {_suggestion(model, path)}"
        elif problem["type"] == "missing":
            reason = "this key is required."
        elif problem["type"] == "value_error":
            reason = problem["msg"].removeprefix("Value error, ").rstrip(".") + "."
        else:
            wanted = problem["msg"].replace("Input should", "must").replace("a valid tuple", "a list")
            reason = f"{wanted.split(' or instance of')[0].split(',  ')[0]}; got {problem['input']!r}."
        lines.append(f"{key}: {reason}" if key else reason)
    return InputError((f"{place}: " if place else "") + "\n  ".join(lines))


def _section(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_section, get_args(annotation))), None)


def _suggestion(root: type[BaseModel], path: tuple[int | str, ...]) -> str:
    model, key = root, str(path[-1])
    for part in path[:-1]:
        if part in model.model_fields:
            model = _section(model.model_fields[str(part)].annotation) or model
    for name, item in root.model_fields.items():
        if (section := _section(item.annotation)) and key in section.model_fields and name != "boosters":
            return f"It belongs under [{name}]."
    if key in root.model_fields:
        return "It belongs at the top, before the first [section]."
    return nearest(key, model.model_fields)
