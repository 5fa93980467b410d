"""The table of `wqopt scalability`."""

import wqopt
from benchmarks.docs import picture, publish


def main() -> None:
    table = wqopt.scalability()
    publish("scalability", table.to_markdown())
    picture("scalability", table.plot())
