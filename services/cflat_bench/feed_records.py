"""What becomes of each record in a feed's file, held against an independent count."""

import re
import time
from collections import Counter
from pathlib import Path
from typing import Any

from cflat.importers.text import read_bytes
from cflat_schemas import Disruption
from cflat_services.feeds.document import Document
from cflat_services.feeds.formats import read_document
from cflat_services.feeds.reading import Context

_COMMENT = re.compile(rb"<!--.*?-->", re.DOTALL)
_RECORD = re.compile(rb"<(?:[\w.-]+:)?(?:situationRecord|elaboratedData|elementReference)[\s/>]")


def account_for(path: Path, context: Context) -> dict[str, Any]:
    """`records` counts DATEX II's start tags, and is None for another format."""
    content, began_s = read_bytes(path), time.process_time()
    reading = read_document(Document(str(path), content), context)
    cpu_s = time.process_time() - began_s
    effects = {
        entry.event: entry.report.effect.type if isinstance(entry.report, Disruption) else "lifted"
        for entry in reversed(reading.entries)
    }
    refused = reading.skips + Counter(f"malformed: {fault.problem}" for fault in reading.faults)
    is_datex = reading.title.startswith("DATEX")
    return {
        "file": path.name,
        "format": reading.title,
        "records": len(_RECORD.findall(_COMMENT.sub(b"", content))) if is_datex else None,
        "accounted_for": len(effects) + refused.total(),
        "read": dict(Counter(effects.values()).most_common()),
        "refused": dict(refused.most_common()),
        "cpu_s": round(cpu_s, 3),
    }
