"""Tables from biology: features in rows, and columns of annotations beside the counts."""

import re
from collections.abc import Sequence

from .. import _names
from ._table import Table

FEATURE_LABEL = re.compile(
    r"(?i:(z?otu|asv|esv|denovo|taxon|taxa|sp|species|peak|contig|scaffold|probe|isoform|kmer)"
    r"[ _.-]?\d+(;.*)?"
    r"|(chr\w+|\d{1,2}|[xy])[:_-]\d{3,}[:_-]\d{3,}|chr\w+[:_-]\d+([:_-]\d+)?)"  # A region.
    r"|[ACGT]*\[[ACGT]>[ACGT]\][ACGT]*|[ACGT]{1,3}>[ACGT]{1,3}([ :_@][ACGT]{3})?|\d:(Del|Ins):.*"
    r"|[ACGTN]{60,}|([dk]|D_0)__.*|(Bacteria|Archaea|Eukaryota|Fungi);.*"  # A sequence, a lineage.
    r"|(ENS[A-Z]*[GTP]|[NX][MRP]_|FBgn|WBGene|AT\dG|GO:|K|PF|COG)\d{5,}([._|].*)?|COG\d{4}"
    r"|[a-z]{3}-(miR|mir|let)-.*|rs\d{4,}|cg\d{8}|\d+(_[a-z])?_at|UniRef\d+_.*|TRINITY_.*"
)
SAMPLE_LABEL = re.compile(r"(?i).*\.(bam|sam|fastq|fq)(\.gz)?|([SED]RR|GSM)\d{4,}.*|(TCGA|GTEX)-.*")
# Lines that HTSeq and STAR add for the reads that no gene got.
SUMMARY_LABEL = re.compile(
    r"__(no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)"
    r"|N_(unmapped|multimapping|noFeature|ambiguous)"
)
_CHROMOSOME = re.compile(r"chr|chrom|chromosome(name)?|seqnames?")
_NUMBERS = re.compile(
    r"(gene|tx|transcript|chr|chrom|peak|exon|exonic|cds|feature|region|seq|sequence|eff|effective)?"
    r"(start|end|stop|length|len|width|size|pos|position|strand)(position|pos|bp|kb)?"
    r"|(pct|percent|percentagegene)?gc(content|percent)?|(peak)?score|summit|confidence|abundance"
    r"|total(count|counts|reads)?|sum|rowsums?|mean|basemean|prevalence|taxonomyid|version|numexons"
    rf"|{_CHROMOSOME.pattern}|{'|'.join(_names.FEATURE)}"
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
    keys = [*table.keys[column : column + 3], "", ""]
    return (
        bool(_CHROMOSOME.fullmatch(keys[0]))
        and "start" in keys[1]
        and keys[2].endswith(("end", "stop"))
    )


def feature_column(table: Table) -> int | None:
    """Return the column that names the features, if anything shows that the rows are features."""
    # R and pandas write row numbers before the first column.
    is_numbered = table.is_unnamed(0) and all(map(str.isdecimal, table.sample[0]))
    first = int(is_numbered and len(table.names) > 1 and not table.numeric[1])
    counted = [name for name, flag in zip(table.names, table.numeric, strict=True) if flag]
    is_shown = (
        table.keys[first] in _names.FEATURE
        or _mostly(FEATURE_LABEL, table.sample[first])
        or is_interval(table, first)
        or (_mostly(SAMPLE_LABEL, counted) and not table.numeric[first])
        or table.title in ("#1.2", "#1.3")  # A GCT file.
    )
    return first if is_shown and not _mostly(FEATURE_LABEL, counted) else None


def annotations(table: Table) -> list[int]:
    """Return the columns of numbers that describe a feature, such as its length."""
    found = [i for i, key in enumerate(table.keys) if table.numeric[i] and _NUMBERS.fullmatch(key)]
    # Samples may be called "start" and "end" too.
    return [i for i in found if table.keys[i] not in ("start", "end") or _is_coordinate(table, i)]


def _is_coordinate(table: Table, column: int) -> bool:
    located = any(_CHROMOSOME.fullmatch(key) or key == "strand" for key in table.keys)
    return located or all(len(cell) > 2 for cell in table.sample[column])


def is_annotation_text(table: Table, column: int) -> bool:
    """Say whether a column of words describes a feature, as a description or a lineage does."""
    return bool(_TEXTS.search(table.keys[column])) or _mostly(FEATURE_LABEL, table.sample[column])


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
