"""An open EPANET project. This is the only module that imports the binding."""

import weakref
from contextlib import ExitStack
from typing import Any, Self

import epanet
import numpy as np
from epanet_plus import EpanetAPI
from epanet_plus import EpanetConstants as EN

from wqopt.arrays import Floats
from wqopt.errors import InputError, WqoptError
from wqopt.network import report
from wqopt.network.aliases import aliased
from wqopt.network.misprints import refuse_misprints
from wqopt.network.upgrade import upgraded
from wqopt.support.atomic import writing
from wqopt.support.numeric_locale import decimal_points
from wqopt.support.scratch import ScratchFolder

__all__ = ["EN", "Project"]

FOOT_M = 0.3048
CUBIC_FOOT_M3 = 0.028317  # EPANET's rounding, so that its mass balances hold in SI units
_PER_CFS = {
    EN.EN_CFS: 1.0,
    EN.EN_GPM: 448.831,
    EN.EN_MGD: 0.64632,
    EN.EN_IMGD: 0.5382,
    EN.EN_AFD: 1.9837,
    EN.EN_LPS: 28.317,
    EN.EN_LPM: 1699.0,
    EN.EN_MLD: 2.4466,
    EN.EN_CMH: 101.94,
    EN.EN_CMD: 2446.6,
    EN.EN_CMS: 0.028317,
}
_WARNINGS = [1, 2, 3, 4, 5, 6]
_NO_SOURCE = 240
_END_OF_MESSAGES, _MOST_DOUBLINGS = "End of messages.", 12


class Project:
    """EPANET with one network open, and the factors from that file's units to SI."""

    def __init__(self, text: str, name: str) -> None:
        self.name = name
        refuse_misprints(text, name)
        text, self.upgrades = upgraded(text)
        self._aliased, self.folder, self._open_files = aliased(text), ScratchFolder(), ExitStack()
        self.api: Any = EpanetAPI(use_project=True, ignore_error_codes=[*_WARNINGS, _NO_SOURCE])
        with decimal_points():
            self.api.createproject()
        self.close = weakref.finalize(self, _release, self.api, self.folder, self._open_files)
        try:
            with writing(path := self.folder / "network.inp"):
                path.write_text(self._aliased.text, encoding="utf-8", newline="\n")
            with decimal_points():
                self.api.open(str(path), str(self.folder / "report"), "")
            # Faults of the whole network, such as a node without links, show only when the solver opens.
            self.api.openH()
            self.api.closeH()
        except RuntimeError as error:
            self.api.close()
            reasons = report.reasons(self._written("report"), text) if (self.folder / "report").exists() else []
            self.close()
            raise InputError("\n  ".join([f"EPANET refuses {name}:", *(reasons or [str(error)])])) from None
        self._open_the_report()
        self.api.setstatusreport(0)
        self.api.setreport("MESSAGES YES")
        units = self.api.getflowunits()
        metric = units >= EN.EN_LPS
        self.flow_m3_per_s = CUBIC_FOOT_M3 / _PER_CFS[units]
        self.length_m = 1.0 if metric else FOOT_M
        self.diameter_m = 0.001 if metric else FOOT_M / 12
        self.volume_m3 = 1.0 if metric else CUBIC_FOOT_M3
        self.nodes = range(1, self.api.getcount(EN.EN_NODECOUNT) + 1)
        self.links = range(1, self.api.getcount(EN.EN_LINKCOUNT) + 1)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def text(self) -> str:
        """The network as it now is, from EPANET's own writer."""
        with decimal_points():
            self.api.saveinpfile(str(self.folder / "saved.inp"))
        return self._written("saved.inp")

    def new_messages(self) -> str:
        """What EPANET has reported since the last call."""
        # The binding's copyreport does not work, and nothing else flushes the file. So blanks push the messages out.
        self.api.writeline(_END_OF_MESSAGES)
        for doubling in range(_MOST_DOUBLINGS):
            for _line in range(20 << doubling):
                self.api.writeline(" " * 250)
            self._report.seek(0)
            messages, is_whole, _ = self._decoded(self._report.read()).partition(_END_OF_MESSAGES)
            if is_whole:
                self._open_the_report(is_cleared=True)
                return messages
        raise WqoptError(f"EPANET cannot write {self._report.name}. Free some space on that disk.")

    def _open_the_report(self, is_cleared: bool = False) -> None:
        """It stays open here, so that its messages can be read even if the host has since deleted it as an old file."""
        self._open_files.close()
        path = self.folder / "report"
        if is_cleared:
            self.api.clearreport()
        self._report = self._open_files.enter_context(path.open("rb", buffering=0))

    def _decoded(self, written: bytes) -> str:
        return self._aliased.restored(written.decode("utf-8", "replace").replace("\r\n", "\n"))

    def _written(self, name: str) -> str:
        return self._decoded((self.folder / name).read_bytes())

    def node_id(self, index: int) -> str:
        return self._true_id(self.api.getnodeid(index))

    def link_id(self, index: int) -> str:
        return self._true_id(self.api.getlinkid(index))

    def pattern_id(self, index: int) -> str:
        return self._true_id(self.api.getpatternid(index))

    def _true_id(self, name: str) -> str:
        return self._aliased.ids.get(name, name)

    def solve_period(self) -> int:
        """Solve the hydraulics at the present time. Return EPANET's code: below 100 it is a warning, and 0 is none."""
        return epanet.EN_runH(self.api.ph)[0]  # the wrapper's own record of the last code is never cleared

    # The binding's numpy getters never free their arrays, so these go through lists.
    def node_values(self, code: int) -> Floats:
        return np.fromiter(self.api.getnodevalues(code), float, len(self.nodes))

    def link_values(self, code: int) -> Floats:
        return np.fromiter(self.api.getlinkvalues(code), float, len(self.links))

    def pattern(self, index: int) -> tuple[float, ...]:
        return tuple(self.api.getpatternvalue(index, k + 1) for k in range(self.api.getpatternlen(index)))

    def set_pattern(self, index: int, values: Any) -> None:
        self.api.setpattern(index, [float(value) for value in values], len(values))

    def set_source(self, node: int, kind: int, strength: float, pattern: int = 0) -> None:
        self.api.setnodevalue(node, EN.EN_SOURCETYPE, kind)
        self.api.setnodevalue(node, EN.EN_SOURCEQUAL, strength)
        self.api.setnodevalue(node, EN.EN_SOURCEPAT, pattern)


def _release(api: Any, scratch: ScratchFolder, open_files: ExitStack) -> None:
    api.set_error_handling(raise_exception_on_error=False, warn_on_error=False)
    api.deleteproject()
    open_files.close()
    scratch.remove()
