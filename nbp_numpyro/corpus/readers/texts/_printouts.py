"""Files whose lines are plainly not documents, in layouts that no reader takes."""

import re
from collections import Counter

from ..._messages import listing, option
from .. import _names

# Each with the marks that give it away.
_KNOWN = {
    "PubMed's abstracts as text": r"(?ms)\A1\. .*^(PMID: \d+|Author information:)",
    "a Nexis printout": r"(?m)^\s*1 of \d+ DOCUMENTS?\s*$",
    "a mailbox": r"\AFrom \S+ +\w{3} \w{3} +\d+ [\d:]+ .*\d{4}\n[\w-]+: ",
    "a file of subtitles": r"\AWEBVTT|\A\d+\n[\d:,.]+ --> [\d:,.]+",
    "a CoNLL file of tokens": r"(?m)^1(\t[^\t\n]+){9}\n2(\t[^\t\n]+){9}\n(.+\n)*\n",
    "a Kraken report": r"\A\d+\.\d\d(\t\d+){2,4}\t[A-Z]\d?\t\d+\t",
    "an ARFF file": r"(?ims)^@relation\s.*^@attribute\s",
    "an RTF document": r"\A\{\\rtf1",
    "a file of MARC records": r"\A=LDR  ",
    "a web page": r"(?i)\A<(!DOCTYPE html|html)[^<>]*>\s*\n\s*<",
}
# The same, where it is most lines that have the mark.
_BY_LINE = {
    "a fastText file of labelled texts": r"__label__\S+\s|.*\s__label__\S+$",
    "a Vowpal Wabbit file": r"([\w.:,-]+ ){1,3}('[\w-]+ ?)?\|[\w@]\S* \S|([\w.:,'-]+ )*\| .*\w:\d",
    "the log of a chat": r"\W{0,2}(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}\.?,?[ T])?\d\d?([:.]\d\d){1,2}"
    r"(\s?[AaPp]\.?\s?[Mm]\.?)?(\]\s*|\s+-\s+|\s+(?=<|From ))(<[^<>]{1,40}>|[^:]{1,60}:)\s",
}
_LABEL = re.compile(r"[%#.]\S|[A-Z][A-Z0-9]{1,3}(?= )|[^\W\d][^:]{0,30}(?=:(?!//)|$)")


def _recurring_labels(lines: list[str]) -> list[str]:
    """Return the labels that show records: an abstract's, or a cycle of four or more."""
    labels = [match[0] for line in lines if (match := _LABEL.match(line))]
    times = Counter(labels)
    for label, count in times.items():
        if (
            _names.key(label) in _names.ABSTRACT
            and max(2, len(lines) / 40) <= count <= len(lines) / 3
        ):
            return [label]
    for count in sorted(set(times.values()) - {1}):
        cycle = [label for label in times if times[label] == count]
        in_turn = [label for label in labels if times[label] == count] == cycle * count
        # Speakers also take turns, but their names are not tags or the names of fields.
        are_fields = any(map(_names.is_known, cycle)) or all(len(label) == 2 for label in cycle)
        is_dense = 3 * count * len(cycle) > len(lines) and len(set(lines)) > len(lines) / 2
        if len(cycle) > 3 and in_turn and are_fields and is_dense:
            return cycle
    return []


def refuse_printout(lines: list[str]) -> None:
    """Refuse a file, given its first lines, if it is in a known layout that cannot be read."""
    head = "\n".join(lines).strip()
    for name, marks in _KNOWN.items():
        if re.search(marks, head):
            _refuse(f"it is {name}")
    _refuse_by_line(lines)


def _refuse_by_line(lines: list[str]) -> None:
    filled = [line[:300] for line in lines if line.strip()]
    if filled and any(map(_names.is_known, re.split(r"[\t|,;]", filled[0]))):
        return  # A table's header.
    for name, mark in _BY_LINE.items():
        if 2 * sum(re.match(mark, line) is not None for line in filled) > max(len(filled), 2):
            _refuse(f"it is {name}", "hold more than their texts")


def refuse_records(lines: list[str]) -> None:
    """Refuse a file that no reader recognised, if its first lines repeat the fields of records."""
    if labels := _recurring_labels([line.rstrip() for line in lines if line.strip()]):
        _refuse(f"it repeats {listing(labels, 4)}, like records in an unknown layout")
    keys = [_names.key(line) if len(line) < 30 else "" for line in lines]
    for number, key in enumerate(keys[1:6], 2):
        is_name = key in _names.LONE_COLUMN and keys.count(key) == 1
        if is_name and not lines[number - 2].strip() and any(map(str.strip, lines[number:])):
            raise ValueError(
                f"line {number}, {lines[number - 1].strip()!r}, may name a column under a title. "
                f"Set {option('header_row', number)} or {option('format', 'lines')}."
            )


def _refuse(finding: str, fault: str = "are not documents") -> None:
    raise ValueError(
        f"{finding}, whose lines {fault}. Export the texts as CSV, RIS or one file each, "
        f"or set {option('format', 'lines')}."
    )
