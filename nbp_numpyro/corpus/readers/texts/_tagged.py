"""Records with one tagged field a line, as bibliographic databases export them.

One parser serves every dialect. rispy reads two of them, and drops without a word a last record
that was cut short and all but the first paragraph of an abstract.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ..._messages import option, shorten
from .. import _names

Record = dict[str, str]


class Dialect(NamedTuple):
    """`line` matches a tag and what parts it from its value. `start` matches a record's first line.

    `fields` gives "name:TAG,TAG" for the usual fields; the first of the tags that a record has is
    used. Without a `start`, a record begins with the first tag that recurs.
    """

    name: str
    line: str
    start: str | None
    fields: str
    end: str | None = None


_DASHED = r"([A-Z][A-Z0-9]{1,3}) {0,3}-(?: |$)"
_REFWORKS = (
    r"(RT|SR|ID|[ATU][1-9]|JF|JO|YR|FD|VO|IS|SP|OP|K1|AB|NO|PB|PP|SN|AV|AD|AN|LA|CL|SF|OT|LK|DO|CN"
    r"|DB|DS|IP|RD|ST|UL|SL|LL|CR|WT|WV|WP|OL|ED|vo|PMID|PMCID)(?: |$)"
)
_ENDNOTE = Dialect(
    "EndNote",
    r"(%\S)(?: |$)",
    r"%0 ",
    "title:%T abstract:%X authors:%A year:%D source:%J,%B keywords:%K doi:%R id:%M",
)
_RULE = re.compile(r"[-_=*]{10,}\s*$")
_SERIAL = re.compile(r"(Record #?\d+ of \d+|<\d+>)\s*$")
DIALECTS = (
    Dialect(
        "RIS",
        r"([A-Z][A-Z0-9]) {1,2}-(?: |$)",
        r"TY {1,2}- ",
        "title:TI,T1 abstract:AB,N2 authors:AU,A1 year:PY,Y1,DA source:JF,T2,JO keywords:KW "
        "doi:DO id:AN,ID",
        end="ER",
    ),
    Dialect(
        "MEDLINE",
        r"(?=.{4}-)" + _DASHED,
        r"PMID- |OWN - ERIC",
        "title:TI abstract:AB,OAB authors:AU year:DP source:JT,TA keywords:OT id:PMID,OID",
    ),
    Dialect(
        "Web of Science",
        r"([A-Z][A-Z0-9])(?: |$)",
        r"PT [A-Z]\s*$",
        "title:TI abstract:AB authors:AU year:PY source:SO keywords:DE doi:DI id:UT",
        end="ER",
    ),
    Dialect(
        "RefWorks",
        _REFWORKS,
        r"RT \w",
        "title:T1 abstract:AB authors:A1 year:YR source:JF keywords:K1 doi:DO id:ID,AN",
    ),
    _ENDNOTE,
    _ENDNOTE._replace(name="refer", start=None),
    Dialect("SMART", r"(\.[A-Z])(?: |$)", r"\.I \d+", "title:.T abstract:.W authors:.A id:.I"),
    Dialect("Ovid", _DASHED, None, "title:TI abstract:AB authors:AU year:YR,PY id:UI,AN"),
    Dialect(
        "NoteExpress",
        r"\{([^{}]{2,40})\}:",
        r"\{Reference Type\}",
        "title:Title abstract:Abstract year:Year",
    ),
    Dialect(
        "labelled",
        # The headings inside a structured abstract are not fields.
        r"(?!(?i:background|objective|aim|purpose|method|result|finding|conclusion)s?:)"
        r"([^\W\d][\w /().-]{0,40}):(?: |$)",
        None,
        "title:TI abstract:AB authors:AU year:YR",
    ),
)


def _fields(dialect: Dialect) -> dict[str, list[str]]:
    pairs = (field.split(":") for field in dialect.fields.split())
    return {name: tags.split(",") for name, tags in pairs}


def aliases(dialect: Dialect) -> dict[str, str]:
    """The column that each of the usual tags becomes."""
    return {tag: name for name, tags in _fields(dialect).items() for tag in tags}


def _is_text(tag: str, dialect: Dialect) -> bool:
    is_named = _names.key(tag) in _names.ABSTRACT or _names.is_text_name(tag)
    return is_named or tag in _fields(dialect)["abstract"]


def _spaced(lines: Iterable[str]) -> Iterator[str]:
    """Records that were copied from a web page have no-break spaces after their tags."""
    return (line.replace("\u00a0", " ") for line in lines)


def _tags(lines: list[str], dialect: Dialect) -> list[str]:
    return [match[1] for line in lines if (match := re.match(dialect.line, line))]


def _opening(lines: list[str], dialect: Dialect) -> str:
    """The pattern of a record's first line."""
    times = Counter(_tags(lines, dialect))
    first = next((tag for tag in times if times[tag] > 1), "\0")
    return dialect.start or rf"(?={dialect.line}){re.escape(first)}(?:\s*[-:]|(?<=%.))"


def _is_dialect(lines: list[str], dialect: Dialect) -> bool:
    opening = _opening(lines, dialect)
    opens = [re.match(opening, line) is not None for line in lines]
    # The first tag may be that of the authors, one a line.
    starts = [row for row, flag in enumerate(opens) if flag and not (row and opens[row - 1])]
    if not starts or starts[0] > 20:
        return False
    tags = _tags(lines[starts[0] :], dialect)
    named = {aliases(dialect).get(tag) or _names.key(tag) for tag in tags}
    if dialect.start:
        # Lines of prose may begin with "RT" or "PT", but not several with the usual tags.
        unindented = sum(not line[0].isspace() for line in lines)
        is_dense = dialect.name == "SMART" or 3 * len(tags) > unindented
        return is_dense and len(named) > 1 and not named.isdisjoint(("title", "abstract"))
    # Without a mark of its own, it must repeat one cycle of fields, with a text and a name or id.
    cycles = [_tags(lines[i:j], dialect) for i, j in zip(starts, [*starts[1:], None], strict=True)]
    whole = [
        cycle
        for cycle in cycles
        if len(set(cycle)) > 1 and any(_is_text(tag, dialect) for tag in cycle)
    ]
    is_cited = any(re.search("title|author|doi|id$", name) for name in named)
    return is_cited and len(whole) >= max(2, 0.6 * len(cycles)) and len(tags) > len(lines) / 4


def dialect_of(lines: Iterable[str]) -> Dialect | None:
    """Recognise a dialect from a file's first lines."""
    filled = [line for line in _spaced(lines) if line.strip()]
    return next((dialect for dialect in DIALECTS if _is_dialect(filled, dialect)), None)


def _record(values: dict[str, list[str]], dialect: Dialect, line: int) -> Record:
    if dialect.start is None and any(
        len(v) > 1 and _is_text(t, dialect) for t, v in values.items()
    ):
        raise ValueError(
            f"the record from line {line:,} has two texts, so it is unclear where records begin. "
            f"Export them as RIS or CSV, or set {option('format', 'lines')}."
        )
    record = {}
    for name, tags in _fields(dialect).items():
        if (tag := next((tag for tag in tags if any(values.get(tag, ()))), None)) is not None:
            record[name] = ("\n" if name == "abstract" else "; ").join(values.pop(tag))
    if year := re.search(r"\d{4}", record.get("year", "")):
        record["year"] = year[0]
    return record | {tag: "; ".join(parts) for tag, parts in values.items() if any(parts)}


def tagged_records(
    lines: Iterable[str], first_lines: list[str], dialect: Dialect
) -> Iterator[Record]:
    """Yield the records. A line without a tag continues the field before it."""
    tagged, opening = (
        re.compile(dialect.line),
        re.compile(_opening(list(_spaced(first_lines)), dialect)),
    )
    values: dict[str, list[str]] = {}
    tag, start, any_ended, usual = "", 0, False, aliases(dialect)
    for number, line in enumerate(_spaced(lines), 1):
        match = tagged.match(line)
        is_end = match is not None and match[1] == dialect.end
        if values and (is_end or (opening.match(line) and (dialect.start or len(values) > 1))):
            yield _record(values, dialect, start)
            values, any_ended = {}, any_ended or is_end
        if match and (values or opening.match(line)):
            tag, start = match[1], start if values else number
            values.setdefault(tag, []).append(line[match.end() :].strip())
        elif match and _is_text(match[1], dialect):
            raise ValueError(f"line {number:,}, {shorten(line)}, is in no record. Export it again.")
        elif (_RULE.match(line) and not _is_text(tag, dialect)) or (
            _names.is_id_name(usual.get(tag, tag)) and values.get(tag, [""])[-1]
        ):
            tag = ""  # What follows, up to the next tag, belongs to no field.
        elif values and tag and line.strip() and not _SERIAL.match(line):
            # Web of Science continues a list of authors or references with one a line.
            is_list = dialect.end and tag in ("AU", "AF", "CR", "C1", "KW")
            values[tag][-1] = (values[tag][-1] + ("; " if is_list else " ") + line.strip()).strip()
    if values and any_ended:
        raise ValueError(
            f"the record from line {start:,} has no closing {dialect.end}. The file is cut short: "
            "export or download it again."
        )
    if values:
        yield _record(values, dialect, start)
