"""From the names in a table of samples to the network's nodes."""

import re

import pandas as pd

from wqopt.errors import InputError, nearest
from wqopt.network.model import Network
from wqopt.study.study import Study
from wqopt.tables import headings
from wqopt.tables.table import Table, quoted

_MOST_LISTED = 12


class Sites:
    """A name is a declared site, a tag, a node's ID or a site name of the live service, in that order."""

    def __init__(self, study: Study, network: Network) -> None:
        declared, live = study.calibration.sites, study.live
        self._network, self.tags = network, live.tags
        tagged = {tag: meaning.chlorine for tag, meaning in live.tags.items() if meaning.chlorine}
        network.nodes(set(declared.values()), "calibration.sites")
        network.nodes(set(tagged.values()) - set(study.sensor_names), "live.tags")
        named = {name: node for node, name in live.names.items()}
        self._exact = named | {node: node for node in network.node_ids} | tagged | declared
        self._folded: dict[str, set[str]] = {}
        for name, node in self._exact.items():
            self._folded.setdefault(name.casefold(), set()).add(node)

    def node(self, name: str) -> str | None:
        """In any letter case, if that leaves one. A spreadsheet may have written 12 as 12.0."""
        alike = self._folded.get(name.casefold()) or self._folded.get(re.sub(r"^(\d+)[.,]0$", r"\1", name), set())
        return self._exact.get(name) or (next(iter(alike)) if len(alike) == 1 else None)

    def column(self, table: Table, free: list[int]) -> int | None:
        """A column that is headed as the model's node comes first, and then one of sites. A row's number is no node."""

        def fits(column: int) -> bool:
            return table.mostly(column, lambda name: self.node(name) or name in self.tags)

        filled = [i for i in free if len(table.filled(i)) or headings.has_role(table.header[i], "node")]
        nodes, sites, tags = (
            [i for i in filled if headings.has_role(table.header[i], role)] for role in ("node", "site", "tag")
        )
        tags = [i for i in tags if headings.words(table.header[i]) != "id" or not _counts_rows(table.filled(i))]
        unheaded = [i for i in filled if not table.mostly(i, lambda name: re.fullmatch(r"[\d.,]+", name))]
        for candidates in (nodes, sites, tags if not sites else [], unheaded):
            if found := [i for i in candidates if fits(i)]:
                return table.only(found, "nodes", "node")
        return next(iter([i for i in nodes if len(table.filled(i))] or sites or nodes or tags), None)

    def nodes(self, names: pd.Series, place: str) -> pd.Series:
        """`names` are by line. All that are unknown are refused together."""
        for line in names.index[names == ""]:
            raise InputError(f"{place}, line {line}: there is no node, and none before it to continue.")
        nodes = names.map({name: self.node(name) for name in names.unique()})
        if len(unknown := names[nodes.isna()].drop_duplicates()):
            line, name = next(iter(unknown.items()))
            advice = nearest(name, self._network.node_ids)
            lines = "\n".join(f'{quoted(each)} = "its node"' for each in unknown.iloc[:_MOST_LISTED])
            raise InputError(
                f"{place}, line {line}: {self._network.name} has no node {name!r}. {advice} "
                f"If these are the names of sites, give their nodes in the study:\n[calibration.sites]\n{lines}"
            )
        return nodes.astype(object)


def _counts_rows(texts: pd.Series) -> bool:
    numbers = pd.to_numeric(texts, errors="coerce")
    return bool((numbers.diff().iloc[1:] > 0).all()) and len(numbers) > 1
