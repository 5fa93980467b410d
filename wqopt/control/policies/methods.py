"""What a user may give as `formulation`: a name, a formulation or a policy."""

from collections.abc import Mapping, Sequence
from typing import Any

from wqopt.control.policies.baselines import DESCRIPTIONS
from wqopt.control.policies.policy import Policy
from wqopt.errors import InputError
from wqopt.modeling import options, registry
from wqopt.modeling.formulation import Formulation
from wqopt.study.study import Study

Method = Formulation | Policy | str


def name_of(method: object) -> str:
    """An instance goes by its class's name, which must not pass for a baseline's."""
    if not isinstance(method, Method):
        raise InputError(f"formulation: expected a name, or an instance such as CondensedQP(); got {method!r}.")
    if isinstance(method, str):
        return method
    name = registry.name_of(method)
    is_taken = isinstance(method, Policy) and name.lower() in DESCRIPTIONS
    return f"{name} policy" if is_taken else name


def loaded(method: Method, given: Mapping[str, Any] | None = None) -> Method:
    """The instance that a name stands for. A baseline is made for its study, so it stays a name, in lower case."""
    if not isinstance(method, str):
        return method
    if is_baseline(method):
        return method.lower()
    instance = registry.instance(method, given, DESCRIPTIONS)
    if not isinstance(instance, Formulation | Policy):
        raise InputError(f"The formulation {method!r} is not a subclass of wqopt.Formulation or wqopt.Policy.")
    return instance


def is_baseline(method: Method) -> bool:
    return isinstance(method, str) and method.lower() in DESCRIPTIONS


def adopted(study: Study, method: Method | None) -> tuple[Study, Method]:
    """The method that is to run, and the study with its name and all of its options, so that it repeats the run."""
    if method is not None and (name := name_of(method)):
        study = study.updated({"controller.formulation": name})
    is_instance = isinstance(method, Formulation | Policy)
    instance = loaded(method if method and is_instance else study.controller.formulation, study.controller.options)
    if isinstance(instance, str):
        return study, instance
    given = study.controller.options
    own = options.of(instance) if is_instance else options.completed(type(instance), given)
    return study if own == given else study.updated({"controller.options": own}), instance


def options_for(methods: Sequence[Method], given: Mapping[str, Any]) -> list[dict[str, Any]]:
    """For each of several that share a study. An instance has its own already, and a baseline has none."""
    named = [method for method in methods if isinstance(method, str) and not is_baseline(method)]
    classes = {name: registry.class_of(name, DESCRIPTIONS) for name in named} if given else {}
    shared = options.shared_out(classes, given) if classes else {}
    return [shared.get(method, {}) if isinstance(method, str) else {} for method in methods]
