"""Records in XML, or in the looser SGML of TREC and Reuters, which no XML parser accepts.

No entity that a file declares is expanded, and nothing that it names is opened.
"""

import html
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from ..._messages import option
from .. import _names
from ._tagged import Record

_TAG = re.compile(r"""<(/?)([A-Za-z_][\w:.-]*+)((?:"[^"<]*+"|'[^'<]*+'|[^<>])*+)>""")
_ATTRIBUTE = re.compile(r"""(?<![\w:-])([\w:-]++)\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s/]+))""")
_RECORDS = ("pubmedarticle", "reuters", "doc", "record")
_INLINE = ("i", "b", "u", "em", "sub", "sup")


@dataclass(slots=True)
class _Element:
    """`start` and `end` enclose its content. `end` is 0 until it is closed."""

    name: str
    attributes: str
    start: int
    end: int = 0
    children: list["_Element"] = field(default_factory=list)


def is_collection(head: str) -> bool:
    """Recognise the records of TREC, Reuters, PubMed and WikiExtractor."""
    mark = r"(?i)<DOC>\s*<DOC(NO|ID)>|<DOC\s+id=|<REUTERS\s|<PubmedArticle>"
    return head.lstrip().startswith("<") and re.search(mark, head[:4096]) is not None


def is_markup(head: str) -> bool:
    """Lines that are fragments of HTML are documents, and a web page is not a set of records."""
    roots = "doc|docs|documents|corpus|records|xml"
    opening = rf"(?i)\s*<(\?xml\s|rss\s+version|feed\s+xmlns|({roots})>\s*<)"
    return is_collection(head) or re.match(opening, head) is not None


def _parse(text: str) -> tuple[_Element, list[_Element]]:
    """Return the root, and every element. A closing tag closes whatever was left open inside."""
    stack, elements = [_Element("", "", 0, len(text))], []
    opened: dict[str, int] = defaultdict(int)
    for tag in _TAG.finditer(text):
        name = tag[2].rpartition(":")[2].lower()
        if not tag[1]:
            elements.append(element := _Element(name, tag[3], tag.end()))
            stack[-1].children.append(element)
            if tag[3].endswith("/"):
                element.end = element.start
            else:
                stack.append(element)
                opened[name] += 1
        elif opened[name]:
            while True:
                element = stack.pop()
                element.end = tag.start()
                opened[element.name] -= 1
                if element.name == name:
                    break
    if len(stack) > 1:
        line = text.count("\n", 0, stack[1].start) + 1
        raise ValueError(
            f"<{stack[1].name}> on line {line:,} is never closed. The file is cut short: export or "
            "download it again."
        )
    return stack[0], elements


def _record_elements(root: _Element, elements: list[_Element]) -> list[_Element]:
    """Return those with a known name, or else the outermost siblings that make up most of it."""
    for name in _RECORDS:
        known = [element for element in elements if element.name == name]
        # A lone <doc> may be the root of anything.
        if len(known) > 1 or (
            known and (name != "doc" or len({c.name for c in known[0].children}) != 1)
        ):
            return known
    while root.children:
        groups = defaultdict(list)
        for child in root.children:
            groups[child.name].append(child)
        largest = max(
            groups.values(), key=lambda g: sum(e.end - e.start + len(e.attributes) for e in g)
        )
        if len(largest) > 1:
            return largest
        root = largest[0]
    raise ValueError(
        "no element repeats, so it holds no records. Put documents of one file each in a folder, "
        f"or set {option('format', 'lines')}."
    )


def _text(markup: str) -> str:
    markup = re.sub(r"(?s)<CopyrightInformation>[^<]*", "", markup)
    return html.unescape(
        _TAG.sub(lambda tag: " " * (tag[2].lower() not in _INLINE), markup)
    ).strip()


def _has_own_text(element: _Element, text: str) -> bool:
    starts = [element.start, *(child.end for child in element.children)]
    ends = [*(child.start for child in element.children), element.end]
    return any(_text(text[i:j]) for i, j in zip(starts, ends, strict=True))


def _is_text(name: str) -> bool:
    return name in _names.ABSTRACT or _names.is_text_name(name)


def _fields(record: _Element, text: str) -> Iterable[tuple[str, str]]:
    for name, *value in _ATTRIBUTE.findall(record.attributes):
        yield name.lower(), html.unescape("".join(value))
    if not any(_is_text(c.name) or c.name == "docno" for c in record.children) and _has_own_text(
        record, text
    ):
        yield "text", _text(text[record.start : record.end])
        return
    waiting = record.children[::-1]
    while waiting:
        element = waiting.pop()
        is_styled = all(child.name in ("style", "p") for child in element.children)
        if (
            is_styled
            or element.name in ("text", "body", "abstract")
            or _has_own_text(element, text)
        ):
            yield element.name, _text(text[element.start : element.end])
        else:
            waiting += element.children[::-1]


def markup_records(text: str) -> tuple[list[Record], str]:
    """Return each record's attributes and innermost elements, and the name of its own element."""
    text = re.sub(
        r"(?s)<!--.*?(?:-->|\Z)|<!\[CDATA\[(.*?)(?:\]\]>|\Z)",
        lambda m: html.escape(m[1] or ""),
        text,
    )
    chosen, records = _record_elements(*_parse(text)), []
    for element in chosen:
        values: dict[str, list[str]] = defaultdict(list)
        for name, value in _fields(element, text):
            values[name] += [value] * bool(value)
        records.append(
            {
                # A later id is that of a cited work.
                name: parts[0]
                if _names.is_id_name(name)
                else ("\n" if _is_text(name) else "; ").join(parts)
                for name, parts in values.items()
                if parts
            }
        )
    return records, chosen[0].name
