"""Limits on the size of a request, checked before anything large is allocated."""

import sys

from wqopt.errors import InputError

FILE_BYTES = 200_000_000
STUDY_BYTES = 2_000_000
STUDY_DEPTH = 20
STEPS = 50_000_000
STATE_UPDATES = 1_000_000_000_000
STATES = 20_000_000
HORIZON_STEPS = 100_000
RESPONSE_VALUES = 1_000_000_000  # states × moves held while predicting: 8 GB at most
PREDICTION_VALUES = 200_000_000  # entries of Z
MODEL_VARIABLES = 5_000_000
DENSE_VARIABLES = 5_000  # for solvers that need dense matrices
RESULT_VALUES = 500_000_000


def check(what: str, estimate: float, limit: int, remedy: str) -> None:
    if estimate > limit:
        raise InputError(f"This needs about {estimate:,.0f} {what}, and the limit is {limit:,}. {remedy}")


def check_memory(what: str, estimate_bytes: float, remedy: str) -> None:
    """Against the machine's memory, or what this process is allowed if that is less."""
    import psutil

    allowed = psutil.virtual_memory().total
    if sys.platform != "win32":
        import resource

        if (most := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            allowed = min(allowed, most - psutil.Process().memory_info().vms)
    check(f"MB for {what}", estimate_bytes / 1e6, int(allowed / 1e6), remedy)
