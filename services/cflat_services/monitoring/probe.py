"""`python -m cflat_services.monitoring.probe live|ready [PORT]`, for a container without curl.

It imports nothing of ours, so it is quick. Its exit status is 0 or 1, as Docker wants it.
"""

import os
import sys
from http.client import HTTPConnection, HTTPException

TIMEOUT_S = 3
LOOPBACK = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}
USAGE = "give live or ready, and a port unless CFLAT_METRICS_PORT has it"


def fault_of(kind: str = "", port: str = "", *more: str) -> str | None:
    port = port or os.environ.get("CFLAT_METRICS_PORT", "")
    if kind not in ("live", "ready") or not port.isdecimal() or more:
        return USAGE
    host = os.environ.get("CFLAT_METRICS_HOST", "").strip("[]")
    connection = HTTPConnection(LOOPBACK.get(host, host), int(port), timeout=TIMEOUT_S)
    try:
        connection.request("GET", f"/{kind}")
        response = connection.getresponse()
        return None if response.status == 200 else f"not {kind}: {response.read(500).decode()}"
    except (OSError, HTTPException, ValueError) as error:
        return f"not {kind}: no answer at port {port} ({error})"
    finally:
        connection.close()


if __name__ == "__main__":
    sys.exit(fault_of(*sys.argv[1:]))
