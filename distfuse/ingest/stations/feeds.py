"""Reading station tables that are published as JSON, such as GBFS, GeoJSON and London's BikePoint."""

import json
import re
from collections import deque
from typing import Any

from distfuse.errors import InputError
from distfuse.ingest.reading.files import Member
from distfuse.ingest.reading.table import IsHeader, Table, in_batches


def is_json(member: Member) -> bool:
    member.stream.seek(0)
    start = member.stream.read(256).replace(b"\x00", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    return member.kind == "text" and bool(re.match(rb"\s*(\{|\[\s*[]{])", start))


def json_table(member: Member, is_header: IsHeader) -> Table:
    """Its first list of records that has the header."""
    member.stream.seek(0)
    content = b"".join(iter(lambda: member.stream.read(2**22), b""))
    try:
        # Numbers stay text, or the id 5329.10 would lose its last digit.
        waiting = deque([json.loads(content.decode(json.detect_encoding(content), "replace"), parse_float=str)])
    except (ValueError, RecursionError):
        raise InputError(
            f"{member.name} is not one whole JSON document. Download it again, or save it as CSV."
        ) from None
    tables = []
    while waiting:
        if isinstance(part := waiting.popleft(), dict):
            waiting.extend(part.values())
        elif isinstance(part, list) and (records := [flat_record(item) for item in part if isinstance(item, dict)]):
            header = list(dict.fromkeys(name for record in records for name in record))
            rows = [[record.get(name, "") for name in header] for record in records]
            tables.append(Table(member.name, header, is_header(header), in_batches(rows.copy)))
    if not tables:
        raise InputError(f"{member.name} is JSON without a list of stations. Give a GBFS station_information.json.")
    return max(tables, key=lambda table: table.recognised)


def flat_record(record: dict[str, Any]) -> dict[str, str]:
    """A record's own fields come before those nested in it."""
    own, nested = dict[str, str](), dict[str, str]()
    for name, value in record.items():
        if name == "geometry" and isinstance(value, dict) and value.get("type") == "Point":
            own |= dict(zip(("lon", "lat"), map(str, value.get("coordinates") or ()), strict=False))
        elif isinstance(value, dict):
            nested |= flat_record(value)
        elif not isinstance(value, list):
            own[name] = "" if value is None else str(value)
        for item in (item for item in value if isinstance(item, dict)) if isinstance(value, list) else ():
            if "key" in item:
                nested[str(item["key"])] = str(item.get("value") or "")
            elif "text" in item:  # GBFS 3 gives names in several languages
                own.setdefault(name, str(item["text"]))
    return own | {name: value for name, value in nested.items() if name not in own}
