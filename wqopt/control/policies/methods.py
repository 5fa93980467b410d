"""What a user may give as `formulation`: a name, a formulation or a policy."""

from wqopt.control.policies.baselines import DESCRIPTIONS
from wqopt.control.policies.policy import Policy
from wqopt.errors import InputError
from wqopt.modeling import registry
from wqopt.modeling.formulation import Formulation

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


def loaded(method: Method) -> Method:
    """The instance that a name stands for. A baseline is made for its study, so it stays a name, in lower case."""
    if not isinstance(method, str):
        return method
    if method.lower() in DESCRIPTIONS:
        return method.lower()
    instance = registry.instance(method, DESCRIPTIONS)
    if not isinstance(instance, Formulation | Policy):
        raise InputError(f"The formulation {method!r} is not a subclass of wqopt.Formulation or wqopt.Policy.")
    return instance
