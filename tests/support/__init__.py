# jsonschema imports this checker of addresses if it can, which takes seconds. Notebooks do not need it.
SLOW_AND_UNUSED = "rfc3987_syntax"
