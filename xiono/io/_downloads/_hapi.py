"""The replies of HAPI servers."""

import json
from pathlib import Path

from xiono._core import XionoError
from xiono.io._downloads._errors import NoDataError, ServiceError
from xiono.io._files import TextTable, decode, parse_table

_NO_DATA_CODES = (1201, 1405)  # no data in the period, and a period outside the dataset's


def hapi_table(download: Path, names: list[str]) -> TextTable:
    """A CSV reply with the given columns. Some servers report errors as JSON with a success status."""
    reply = download.read_bytes()
    if reply.lstrip()[:1] == b"{":
        try:
            status = json.loads(reply)["status"]
            code, message = int(status["code"]), status.get("message")
        except (ValueError, KeyError, TypeError):
            raise XionoError("the reply is JSON, not CSV") from None
        error = NoDataError if code in _NO_DATA_CODES else ServiceError
        raise error(f"The HAPI server answered {code}: {message}.")
    if not reply.strip():
        raise NoDataError("The HAPI server has no records in the period.")
    if not reply.endswith(b"\n"):
        decode(reply[:512], "the reply")  # an HTML page or a binary reply gets its own message
        raise XionoError("the reply is cut off")
    text = ",".join(names) + "\n" + decode(reply, "the reply")
    return parse_table(text, "the reply", names, time_columns=names[:1])
