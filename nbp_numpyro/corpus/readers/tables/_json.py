"""JSON and JSON Lines, in the shapes that people and pandas write."""

import json
import re
from collections.abc import Mapping
from typing import Any

from ..._limits import check_shape
from ..._messages import listing, option
from ..._source import Source
from .. import _names
from .._request import Content, Request
from ..matrices import read_biom_json
from ._frames import read_frame


def _loads(text: str, first_line: int) -> Any:
    try:
        return json.loads(text, strict=False)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"line {first_line + error.lineno - 1:,}, column {error.colno:,} is not valid JSON "
            f"({error.msg}). Mend it and check that the file is not cut short, or set "
            f"{option('format')} if it is not JSON."
        ) from None
    except RecursionError:
        raise ValueError(
            f"the JSON from line {first_line:,} is nested too deeply. Give a list of records."
        ) from None


def _flat(record: Mapping[Any, Any], spellings: dict[str, str], prefix: str = "") -> dict[str, Any]:
    """Flatten nested objects to dotted names; keys that differ in case or spaces are one."""
    cells = {}
    for name, value in record.items():
        label = prefix + str(name).strip()
        if isinstance(value, Mapping) and prefix.count(".") < 3:
            cells.update(_flat(value, spellings, label + "."))
        else:
            usual = spellings.setdefault(label.casefold(), label)
            cells[label if usual in cells else usual] = value
    return cells


def _frame(records: list[Any], index: Any = None) -> Any:
    import pandas as pd

    spellings: dict[str, str] = {}
    rows = [_flat(record or {}, spellings) for record in records]
    if len(rows) * len(spellings) > max(10_000_000, 20 * sum(map(len, rows))):
        raise ValueError(
            f"its records have {len(spellings):,} different keys, too many for a table. For "
            "counts, give records with the keys document, term and count."
        )
    is_counts = all(type(cell) in (int, float) for row in rows for cell in row.values())
    if is_counts and not all(map(_names.is_known, spellings)):
        return pd.DataFrame([dict.fromkeys(spellings.values(), 0) | row for row in rows], index)
    frame = pd.DataFrame(rows, index=index, dtype=object)
    # Ids are left alone, since a missing one would turn the rest into floats.
    typed = {name: frame[name].tolist() for name in frame if not _names.is_id_name(name)}
    return pd.DataFrame({**dict(frame.items()), **typed}, index=frame.index)


def _from_list(items: list[Any], request: Request, ids: list[str] | None = None) -> Content:
    kinds = {type(item) for item in items} - {type(None)}
    if kinds <= {str}:
        return Content(texts=items, ids=ids)
    if all(issubclass(kind, Mapping) for kind in kinds):
        request.is_untyped = True  # Numbers are often written as strings.
        return read_frame(_frame(items, ids), request, default=None)
    if kinds == {list} and all(isinstance(token, str) for item in items for token in item or ()):
        return Content(tokens=items, ids=ids)
    first = type(items[0])
    odd = next((i for i, item in enumerate(items) if type(item) not in (first, type(None))), 0)
    raise ValueError(
        f"entry {odd + 1:,} is not like a document. Give a list in which every entry is a text, "
        "every entry a list of tokens, or every entry an object with a text field."
    )


def _is_by_column(value: Mapping[Any, Mapping[Any, Any]]) -> bool:
    """Tell pandas' {column: {row: cell}} from {id: record}."""
    inner = list(next(iter(value.values())))
    if any(_names.key(name) in _names.TEXT for name in inner):
        return False
    named = any(_names.is_known(str(name)) for name in value)
    return named or all(str(name).isdecimal() for name in inner)


def _record_lists(value: Mapping[Any, Any]) -> list[Any]:
    return [k for k, v in value.items() if isinstance(v, list) and v and isinstance(v[0], Mapping)]


def _has_text(value: Mapping[Any, Any]) -> bool:
    return any(_names.key(k) in _names.TEXT and isinstance(v, str) for k, v in value.items())


def read_value(value: Any, request: Request) -> Content:
    """Read decoded JSON, or the like made in Python."""
    import pandas as pd

    if not isinstance(value, Mapping):
        return _from_list(value if isinstance(value, list) else [value], request)
    if {"matrix_type", "rows", "columns", "data"} <= value.keys():
        return read_biom_json(value, request)
    if all(isinstance(value.get(name), list) for name in ("columns", "data")):
        frame = pd.DataFrame(value["data"], value.get("index"), value["columns"])
        return read_frame(frame, request, default=None)
    parts = list(value.values())
    if parts and all(isinstance(part, pd.Series) for part in parts):
        return read_frame(pd.DataFrame(value), request)
    lists = _record_lists(value)
    nested = [part for part in parts if isinstance(part, Mapping)]
    is_envelope = not lists and len(nested) == 1 and not any(isinstance(p, list) for p in parts)
    if (
        is_envelope
        and _record_lists(nested[0])
        and not _has_text(value)
        and not _has_text(nested[0])
    ):
        return read_value(nested[0], request)
    if len(lists) > 1:
        raise ValueError(f"it has several lists of records: {listing(lists)}. Keep only one.")
    if lists:
        return _from_list(value[lists[0]], request)
    has_text = "text_column" in request.options or any(_names.key(k) in _names.TEXT for k in value)
    if parts and all(isinstance(part, list) for part in parts):
        is_prose = any(" " in str(cell) for part in parts for cell in part[:20])
        if len(set(map(len, parts))) == 1 and (
            has_text or is_prose or all(map(_names.is_known, value))
        ):
            return read_frame(pd.DataFrame(value), request)
    elif parts and all(isinstance(part, Mapping) for part in parts):
        if _is_by_column(value):
            rows = list(dict.fromkeys(row for part in parts for row in part))
            records = [{name: part.get(row) for name, part in value.items()} for row in rows]
            numbered = [str(row) for row in rows] == [str(i) for i in range(len(rows))]
            return _from_list(records, request, None if numbered else rows)
    elif has_text or (parts and all(_names.is_known(str(name)) for name in value)):
        return _from_list([value], request)
    return _from_list(parts, request, [str(name) for name in value])


def read_json_lines(source: Source, request: Request) -> Content:
    """Read one JSON value a line."""
    items = [_loads(line, number) for number, line in enumerate(source.lines(), 1) if line.strip()]
    check_shape(len(items), 0)
    return _from_list(items, request)


def read_json(source: Source, request: Request) -> Content:
    """Read a file that is one JSON value."""
    return read_value(_loads(source.text(), 1), request)


def _is_json(line: str) -> bool:
    try:
        json.loads(line, strict=False)
    except (ValueError, RecursionError):
        return False
    return True


def json_format(source: Source) -> str | None:
    """Return "json", "jsonl" or None. The head comes first, since one line may be very long."""
    start = source.head.decode(source.encoding, "ignore").lstrip("\ufeff \t\r\n")
    named = {".json": "json", ".jsonl": "jsonl", ".ndjson": "jsonl"}.get(source.suffix)
    if not named and not re.match(r'(\[\s*)*\{\s*"|(\[\s*)+"', start):
        return None
    if source.size > 4096 and start.startswith("[") and "\n" not in start and named != "jsonl":
        return "json"
    try:
        lines = [line for line in source.first_lines if line.strip()]
    except ValueError:
        return named or "json"
    if len(lines) > 1:
        return "jsonl" if _is_json(lines[0]) or (named == "jsonl" and len(lines[0]) > 2) else "json"
    is_nested = re.match(r'\[\s*\{|\{\s*"[^"]*"\s*:\s*[\[{]', start)
    return "jsonl" if named == "jsonl" and not is_nested else "json"
