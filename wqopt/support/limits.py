"""Limits on the size of a request, checked before anything large is allocated."""

from wqopt.errors import InputError

FILE_BYTES = 200_000_000
STATES = 20_000_000
HORIZON_STEPS = 100_000
RESPONSE_VALUES = 1_000_000_000  # states × moves held while predicting: 8 GB
PREDICTION_VALUES = 200_000_000  # entries of Z
MODEL_VARIABLES = 5_000_000
DENSE_VARIABLES = 5_000  # for solvers that need dense matrices
RESULT_VALUES = 500_000_000


def check(what: str, estimate: float, limit: int, remedy: str) -> None:
    if estimate > limit:
        raise InputError(f"This needs about {estimate:,.0f} {what}, and the limit is {limit:,}. {remedy}")
