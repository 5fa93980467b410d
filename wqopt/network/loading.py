"""A study's network, read once. A study may carry the Network in place of its path, to pass it on."""

from dataclasses import replace
from typing import Any

from wqopt.chemistry.laws import with_stand_in
from wqopt.network.file import NetworkFile
from wqopt.network.model import Network
from wqopt.network.reader import read_network
from wqopt.study.study import Study


def file_of(source: Any, encoding: str | None = None) -> NetworkFile:
    """The text behind anything that a study's `network` may be."""
    return source.file if isinstance(source, Network) else NetworkFile.load(source, encoding)


def model_file(study: Study, source: Any = None) -> NetworkFile:
    """The study's network, or another `source`, with the study's chlorine and operation."""
    file = file_of(study.network if source is None else source, study.encoding)
    return replace(file, chlorine=with_stand_in(study.chlorine, study.chemistry), operation=study.operation)


def network_of(file: NetworkFile, known: Any = None) -> Network:
    """Read the file, unless `known` was read from the very same."""
    return known if isinstance(known, Network) and known.file == file else read_network(file)


def model_network(study: Study) -> Network:
    return network_of(model_file(study), study.network)


def with_network_read(study: Study) -> Study:
    return study.updated({"network": model_network(study)})
