"""Made-up SuperDARN map files."""

import numpy as np
import pandas as pd
import pytest

START = np.datetime64("2011-09-26T18:00", "ns")
TWO_CELLS = {(0, 0): 0.0, (1, 0): 0.0, (1, 1): 0.0, (1, -1): -30e3}  # V: 30 kV at dawn and -30 at dusk


def record(minute, terms=TWO_CELLS, sign=1, **fields):
    """A fit over the two minutes around `minute`. Unless `fields` say otherwise, its zero meridian is at midnight."""
    clock = {}
    for edge, offset in (("start", -1), ("end", 1)):
        time = pd.Timestamp(START) + pd.Timedelta(minutes=minute + offset)
        clock |= {
            f"{edge}.{part}": getattr(time, part) for part in ("year", "month", "day", "hour", "minute", "second")
        }
    degrees, orders = np.array(list(terms), float).T.copy()
    fit = {"N": degrees, "N+1": orders, "N+2": np.array(list(terms.values())), "pot.drop": 60e3}
    frame = {"hemisphere": sign, "latmin": sign * 60.0, "mlt.av": 0.0, "lat.shft": 0.0, "lon.shft": 0.0}
    return clock | fit | frame | {"nvec": np.array([40, 2], "i2")} | fields


def write_map(path, records):
    pytest.importorskip("dmap").write_dmap(records, str(path))
    return path
