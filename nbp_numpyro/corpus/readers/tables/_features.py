"""Tables from biology: features in rows, and columns of annotations beside the counts."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import accumulate

from ..._messages import option
from .. import _names
from .._orientation import FEATURE_LABEL, SAMPLE_LABEL
from ._table import PROSE_WORDS, Table

# Lines that HTSeq and STAR add for the reads that no gene got.
SUMMARY_LABEL = re.compile(
    r"__(no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)"
    r"|N_(unmapped|multimapping|noFeature|ambiguous)"
)
_CHROMOSOME = re.compile(r"chr|chrom|chromosome(name)?|seqnames?")
_NUMBERS = re.compile(
    r"(gene|tx|transcript|chr|chrom|peak|exon|exonic|cds|feature|region|seq|sequence|eff|effective)?"
    r"(start|end|stop|length|len|width|size|pos|position|strand)(position|pos|bp|kb)?"
    r"|(pct|percent|percentage)?(gene)?gc(content|percent)?|(peak)?score|summit|confidence"
    r"|total(count|counts|reads)?|sum|rowsums?|mean|basemean|prevalence|version|numexons|abundance"
    r"|domain|class|order|family|genus|species"  # Ranks that are all missing look like numbers.
    rf"|{_CHROMOSOME.pattern}|{'|'.join(_names.FEATURE)}"
)
_MEASURES = {"tpm", "fpkm", "rpkm", "estcounts", "expectedcount", "numreads", "tpmunstranded"}
_LEVELS = ("taxlevel", "taxonomylvl", "taxrank", "taxonomicrank")
# What the numbers beside a text are usually called.
_ATTRIBUTES = re.compile(
    r"year|month|date|^age|rat(e|ing)|score|star|like|share|view|vote|count|num|price|cost|amount"
    r"|stock|q(uanti)?ty|priority|label|class|categor|status|^is|^has|id$"
)
_TEXTS = re.compile(
    r"descr|tax|lineage|name|product|function|annot|species|organism|classif|definition|pathway|type"
)


def _mostly(pattern: re.Pattern[str], labels: Sequence[str]) -> bool:
    return 2 * sum(pattern.fullmatch(label) is not None for label in labels[:200]) > len(
        labels[:200]
    )


def is_interval(table: Table, column: int) -> bool:
    """Say whether this column and the next two are a chromosome, a start and an end."""
    if not table.has_header:  # A BED file.
        are_numbers = table.numeric[column + 1 : column + 3] == [True, True]
        return are_numbers and all(cell.startswith("chr") for cell in table.sample[column][:3])
    keys = [*table.keys[column : column + 3], "", ""]
    return (
        bool(_CHROMOSOME.fullmatch(keys[0]))
        and "start" in keys[1]
        and keys[2].endswith(("end", "stop"))
    )


def _is_name_before_id(table: Table, column: int) -> bool:
    """Recognise a feature's name, whatever its column is called, by the id that follows it."""
    following = "".join(table.keys[column + 1 : column + 2])
    is_name = not table.numeric[column] and table.keys[column] not in _names.DOCUMENT
    is_id = following.endswith("id") and following in _names.FEATURE
    return is_name and is_id and table.is_distinct(column)


def _trailing_features(table: Table, first: int) -> int | None:
    """Find the features after the counts, where R puts a column that is made of the row names."""
    if not table.numeric[first] or _names.is_id_name(table.names[first]) or not table.has_header:
        return None
    worded = [i for i, flag in enumerate(table.numeric) if not flag]
    if any(table.words(i) >= PROSE_WORDS and not is_annotation_text(table, i) for i in worded):
        return None
    for i, key in enumerate(table.keys):
        is_named = key in _names.FEATURE and table.is_distinct(i)
        if table.numeric[i]:
            if is_named and key.endswith("id"):
                return i
        elif is_named or _mostly(FEATURE_LABEL, table.sample[i]) or is_interval(table, i):
            return i
    return None


def feature_column(table: Table) -> int | None:
    """Return the column that names the features, if anything shows that the rows are features."""
    # R and pandas write row numbers before the first column.
    is_numbered = table.is_unnamed(0) and all(map(str.isdecimal, table.sample[0]))
    first = int(is_numbered and len(table.names) > 1 and not table.numeric[1])
    if table.keys[:3] == ["taxlevel", "rankid", "taxon"]:  # mothur's summary.
        return 2
    counted = [name for name, flag in zip(table.names, table.numeric, strict=True) if flag]
    is_shown = (
        table.keys[first] in _names.FEATURE
        or _mostly(FEATURE_LABEL, table.sample[first])
        or is_interval(table, first)
        or (_mostly(SAMPLE_LABEL, counted) and not table.numeric[first])
        or table.title in ("#1.2", "#1.3")  # A GCT file.
        or any(map(SUMMARY_LABEL.fullmatch, table.sample[first][-5:]))
        or _is_name_before_id(table, first)
        or (table.keys[first] == "strand" and bool(table.filled(_names.FEATURE)))
    )
    if _mostly(FEATURE_LABEL, counted):
        return None
    return first if is_shown else _trailing_features(table, first)


def annotations(table: Table) -> list[int]:
    """Return the columns of numbers that describe a feature, such as its length."""
    found = [
        i
        for i, key in enumerate(table.keys)
        if table.numeric[i] and (_NUMBERS.fullmatch(key) or _names.is_id_name(table.names[i]))
    ]
    # Samples may be called "start" and "end" too.
    return [i for i in found if table.keys[i] not in ("start", "end") or _is_coordinate(table, i)]


def _is_coordinate(table: Table, column: int) -> bool:
    located = any(_CHROMOSOME.fullmatch(key) or key == "strand" for key in table.keys)
    return located or all(len(cell) > 2 for cell in table.sample[column])


def among_annotations(table: Table, counted: list[int]) -> list[int]:
    """Return the few columns of numbers that words part from a later, longer block of counts."""
    blocks: dict[int, list[int]] = defaultdict(list)
    words_before = list(accumulate(not flag for flag in table.numeric))
    for i in counted:
        blocks[words_before[i]].append(i)
    longest = max(blocks.values(), key=len, default=[])
    return [i for i in counted if i < longest[0]]


def check_samples(table: Table, label: int, counted: list[int]) -> None:
    """Refuse tables whose columns are not samples, or whose rows count the same reads twice."""
    labels = table.sample[label]
    is_star = "N_unmapped" in labels[:1] and not table.has_header and len(counted) == 3
    if is_star or _MEASURES & {table.keys[i] for i in counted}:
        raise ValueError(
            "its columns are several measures of one sample. Join the raw counts of all samples "
            f"in one table, or take every column for a document with {option('format', 'wide')}."
        )
    parents = set(labels) & {name.rpartition("|")[0] for name in labels if "|" in name}
    if parents or any(len(set(table.sample[i])) > 1 for i in table.filled(_LEVELS)):
        raise ValueError(
            "its rows are of several levels, so a parent repeats the counts of its children. Keep "
            f"the rows of one level, or take them all with {option('format', 'wide')}."
        )


def is_annotation_text(table: Table, column: int) -> bool:
    """Say whether a column of words describes a feature, as a description or a lineage does."""
    return bool(_TEXTS.search(table.keys[column])) or _mostly(FEATURE_LABEL, table.sample[column])


def may_describe_counts(table: Table) -> int | None:
    """Return a column of short descriptions that is the only prose beside a block of counts."""
    prose = [
        i for i, flag in enumerate(table.numeric) if not flag and table.words(i) >= PROSE_WORDS
    ]
    counted = [i for i, flag in enumerate(table.numeric) if flag and i and any(table.sample[i])]
    if len(prose) != 1 or len(counted) < 3 or counted[-1] - counted[0] >= len(counted):
        return None
    cells = [cell for i in counted for cell in table.sample[i]]
    are_counts = all(map(str.isdecimal, cells)) and "0" in cells
    is_described = table.words(prose[0]) <= 12 and is_annotation_text(table, prose[0])
    is_ordinary = any(_ATTRIBUTES.search(table.keys[i]) for i in counted)
    return prose[0] if are_counts and is_described and prose[0] and not is_ordinary else None


def sample_attributes(table: Table, counted: list[int]) -> list[int]:
    """Return the few columns of numbers, such as age or pH, around a block of features."""
    block = [i for i in counted if FEATURE_LABEL.fullmatch(table.names[i])]
    if 2 * len(block) < len(counted) or len(block) < 2:
        return []
    outside = [i for i in counted if not block[0] <= i <= block[-1]]
    if len(block) + len(outside) < len(counted) or len(outside) > 50:
        return []
    remainder = re.compile("other|unassigned|unclassified|unknown")
    return [i for i in outside if not remainder.match(table.keys[i])]
