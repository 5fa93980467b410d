"""The process that holds MSX. It runs in a scratch folder, and answers pickled calls on its standard streams."""

import os
import pickle
import sys
from collections.abc import Iterable
from typing import Any

import epanet

NETWORK, CHEMISTRY, FLOWS, REPORT = "network.inp", "chemistry.msx", "flows.hyd", "report"
NODE, LINK, SPECIES, PARAMETER = 0, 1, 3, 5
_FIRST_ERROR = 100


class MsxError(Exception):
    pass


def call(name: str, *arguments: Any) -> Any:
    code, *values = getattr(epanet, name)(*arguments)
    if code >= _FIRST_ERROR:
        raise MsxError(epanet.MSXgeterror(code)[-1] or f"Error {code}")
    return values[0] if len(values) == 1 else values


def start() -> dict[str, tuple[bool, str]]:
    """Return the species in order: whether each is in the water, and its unit."""
    call("ENopen", NETWORK, REPORT, "")
    call("MSXopen", CHEMISTRY)
    call("MSXusehydfile", FLOWS)
    numbers = range(1, call("MSXgetcount", SPECIES) + 1)
    kinds = [call("MSXgetspecies", number) for number in numbers]
    return {call("MSXgetID", SPECIES, n): (kind == 0, unit) for n, (kind, unit, *_) in zip(numbers, kinds, strict=True)}


def each(name: str, rows: Iterable[tuple[Any, ...]]) -> list[Any]:
    return [call(name, *row) for row in rows]


def step(sources: list[tuple[Any, ...]], count: int, wanted: list[tuple[int, Iterable[int], int]]) -> list[list[float]]:
    """Set some sources, take some steps, and read. Each of `wanted` is a kind of object, its indices and a species."""
    each("MSXsetsource", sources)
    for _ in range(count):
        call("MSXstep")
    return [[epanet.MSXgetqual(kind, index, species)[1] for index in indices] for kind, indices, species in wanted]


def main() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what MSX prints must not get among the answers
    while True:
        try:
            name, arguments = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        try:
            answer = None, globals()[name](*arguments)
        except MsxError as error:
            epanet.ENclose()  # only this flushes the report
            answer = str(error), None  # type: ignore[assignment]
        pickle.dump(answer, answers)
        answers.flush()


if __name__ == "__main__":
    main()
