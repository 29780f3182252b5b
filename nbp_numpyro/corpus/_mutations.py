"""The types of mutation that signatures count, which every program spells in its own way."""

import re
from collections.abc import Sequence

_TO = r"(?:->|>|\u2192|&GT;|[/.]|TO)"
_GAP = r"[\s:_@,;|.-]+(?:(?:AT|IN)[\s_]+)?"
_CHANGE = rf"(?P<ref>[ACGT])\s*{_TO}\s*(?P<alt>[ACGT])"
_CONTEXT = r"(?P<left>[ACGT]{1,2})P?(?:(?P<same>[ACGT])|[._*XN-])P?(?P<right>[ACGT]{1,2})"
_SUBSTITUTIONS = [
    re.compile(pattern)
    for pattern in (
        rf"(?P<left>[ACGT]+)\s*[\[(._:]{_CHANGE}[\])._:]\s*(?P<right>[ACGT]+)",  # A[C>T]G
        rf"(?P<ref>[ACGT]){_TO}?(?P<alt>[ACGT])(?:{_GAP}|\s*[(\[]){_CONTEXT}[)\]]?",  # C>T:ACG
        rf"{_CONTEXT}{_GAP}{_CHANGE}",  # ACG:C>T
        # ACG>ATG, and ACG>T
        r"(?P<left>[ACGT])(?P<ref>[ACGT])(?P<right>[ACGT])\s*(?:->|[>_.:])\s*"
        r"(?P<long>(?P=left)(?=..))?(?P<alt>[ACGT])(?(long)(?P=right))",
    )
]
_INDEL = re.compile(r"(DEL|INS)[\W_](C|T|R|M)(?:EPEATS?|H)?[\W_](\d)\+?[\W_](\d)\+?")
_COMPLEMENT = str.maketrans("ACGT", "TGCA")
# Where the left base, the reference, the new base and the right base stand in "ACGT".
_FOUR_LETTERS = ((0, 1, 3, 2), (0, 1, 2, 3), (2, 0, 1, 3))
Parts = tuple[str, str, str, str]


def _parts(label: str) -> Parts | None:
    for pattern in _SUBSTITUTIONS:
        if match := pattern.fullmatch(label):
            left, ref, alt, right = match.group("left", "ref", "alt", "right")
            if match.groupdict().get("same") in (None, ref) and len(left) == len(right):
                return (left, ref, alt, right) if ref != alt else None
    return None


def _four_letters(labels: Sequence[str]) -> list[Parts] | None:
    """A full set of 96 such as "ACGT" shows its own order: no base mutates into itself."""
    if len(set(labels)) == 96 and all(re.fullmatch("[ACGT]{4}", label) for label in labels):
        for a, b, c, d in _FOUR_LETTERS:
            if all(label[b] in "CT" and label[b] != label[c] for label in labels):
                return [(label[a], label[b], label[c], label[d]) for label in labels]
    return None


def mutation_types(labels: Sequence[str], either_strand: bool = False) -> list[str | None]:
    """Spell each label as SigProfiler does, or as None if it is no type of mutation.

    With `either_strand`, a change of a purine is spelt as that of the opposite pyrimidine.
    """
    labels = [label.strip().upper() for label in labels]

    def spelt(label: str, parts: Parts | None) -> str | None:
        if parts is None:
            if indel := _INDEL.fullmatch(label):
                return f"{indel[3]}:{indel[1].title()}:{indel[2]}:{indel[4]}"
            return label.title() if re.fullmatch(r"\d:(DEL|INS):[CTRM]:\d", label) else None
        left, ref, alt, right = parts
        if either_strand and ref in "AG":
            right, ref, alt, left = (part[::-1].translate(_COMPLEMENT) for part in parts)
        return f"{left}[{ref}>{alt}]{right}"

    return list(map(spelt, labels, _four_letters(labels) or map(_parts, labels)))
