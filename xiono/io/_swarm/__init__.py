"""Swarm's TEC and probe products, and the two services that offer them.

Other missions' readers reuse these products, since VirES gives their data the same names.
"""

from xiono.io._swarm._langmuir import SwarmProbe, open_langmuir
from xiono.io._swarm._loading import load_langmuir, load_swarm
from xiono.io._swarm._planning import find_pieces
from xiono.io._swarm._tec import SwarmTec, open_tec

__all__ = ["SwarmProbe", "SwarmTec", "find_pieces", "load_langmuir", "load_swarm", "open_langmuir", "open_tec"]
