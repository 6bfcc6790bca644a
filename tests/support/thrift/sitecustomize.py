"""Spare the tests the work that checks nothing. Python runs this file in each process that they start."""

import atexit
import gc
import sys

# jsonschema imports this checker of addresses if it can, which takes seconds. Notebooks do not need it.
sys.modules.setdefault("rfc3987_syntax", None)
gc.set_threshold(50_000)  # At Python's own threshold, collecting garbage takes a tenth of the time.
atexit.register(gc.freeze)  # A process that ends need not search its libraries for garbage.
