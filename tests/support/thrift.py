"""Spare the tests' processes the work that checks nothing. Each notebook kernel runs this file as it starts."""

import gc
import sys

# jsonschema imports this checker of addresses if it can, which takes seconds. Notebooks do not need it.
sys.modules.setdefault("rfc3987_syntax", None)
gc.set_threshold(50_000)  # At Python's own threshold, collecting garbage takes a tenth of the time.
