"""One invented table of counts, in the layouts that biologists' programs write."""

import numpy as np

COUNTS = np.array([[7, 0, 31, 2, 0, 5], [0, 12, 4, 0, 1, 9], [3, 3, 0, 18, 0, 6]])
SAMPLES = ("soil", "reef", "lake")
GENES = ("Abx1", "Crel", "Dmo2", "Fen", "Gul7", "Hop3")
CHANGES = ("C>A", "C>A", "C>G", "C>G", "T>C", "T>C")
CONTEXTS = ("ACA", "ACG", "ACA", "ACG", "ATA", "ATG")
SPECIES = (
    "Vibrio albus",
    "Nostoc rex",
    "Bacillus ater",
    "Thermus novus",
    "Frankia una",
    "Delftia rara",
)
FEATURES = [
    {
        "n": n,
        "gene": GENES[n - 1],
        "species": SPECIES[n - 1],
        "change": CHANGES[n - 1],
        "context": CONTEXTS[n - 1],
        "type": "{0[0]}[{1}]{0[2]}".format(CONTEXTS[n - 1], CHANGES[n - 1]),
        "lineage": f"k__Bacteria; p__Phylum{n}; c__Class{n}; o__; f__",
        "sequence": "TACG" * 20 + "ACGT"[n % 4] * n,
        "hash": f"{n * 0x9E3779B97F4A7C15F39CC0605CEDC835 % 16**32:032x}",
        "about": f"putative binding protein of family {n}",
        "total": COUNTS[:, n - 1].sum(),
    }
    for n in range(1, 7)
]


def by_feature(header, row, delimiter="\t", before="", after="", number="{}"):
    """A row for each feature. Bars part the cells, and a star stands for the samples."""
    lines = [header.replace("*", "|".join(SAMPLES))] * bool(header)
    for feature, counts in zip(FEATURES, COUNTS.T, strict=True):
        lines.append(row.replace("*", "|".join(map(number.format, counts))).format(**feature))
    return before + "".join(line.replace("|", delimiter) + "\n" for line in lines) + after


def by_sample(header, term, row, delimiter="\t"):
    """A row for each sample. A star stands for the features."""
    lines = [header.replace("*", "|".join(term.format(**feature) for feature in FEATURES))]
    for n, (sample, counts) in enumerate(zip(SAMPLES, COUNTS, strict=True), 1):
        lines.append(row.replace("*", "|".join(map(str, counts))).format(sample=sample, n=n))
    return "".join(line.replace("|", delimiter) + "\n" for line in lines)


def by_entry(header, row):
    """A row for each sample and feature."""
    lines = [
        row.format(sample=sample, count=count, **feature)
        for sample, counts in zip(SAMPLES, COUNTS, strict=True)
        for feature, count in zip(FEATURES, counts, strict=True)
    ]
    return "\n".join([header, *lines]).replace("|", "\t")


ENSEMBL = "ENSG0000010000{n}"
REGION = "chr1:{n}000:{n}500"
# The name of a file, what it holds, and the pattern of its terms.
TABLES = {
    "featurecounts.txt": (
        by_feature(
            "Geneid|Chr|Start|End|Strand|Length|gene_name|*",
            "g{n}|1;1|{n}00;{n}50|{n}40;{n}90|+;+|8{n}|{gene}|*",
            before='# Program:featureCounts v2.0.1; Command:"featureCounts" "-a" "x.gtf"\n',
        ),
        "g{n}",
    ),
    "htseq.txt": (
        by_feature("|*", "{gene}|*", after="__no_feature\t90\t80\t70\n__ambiguous\t4\t5\t6\n"),
        "{gene}",
    ),
    "salmon.merged.gene_counts.tsv": (
        by_feature("gene_id|gene_name|*", ENSEMBL + "|{gene}|*"),
        ENSEMBL,
    ),
    "transcripts.tsv": (by_feature("tx|gene_id|*", "ENST0000020000{n}|g1|*"), "ENST0000020000{n}"),
    "quant.sf": (
        by_feature(
            "Name|Length|EffectiveLength|TPM|NumReads",
            "ENST0000020000{n}|9{n}0|7{n}0.25|{n}.5|{n}.000",
        ),
        "refused: one sample",
    ),
    "abundance.tsv": (
        by_feature(
            "target_id|length|eff_length|est_counts|tpm", "ENST0000020000{n}|9{n}0|7{n}0|{n}|{n}0"
        ),
        "refused: one sample",
    ),
    "ReadsPerGene.out.tab": (
        by_feature(
            "",
            ENSEMBL + "|*",
            before="N_unmapped\t9\t9\t9\nN_multimapping\t8\t8\t8\nN_noFeature\t5\t70\t6\nN_ambiguous\t1\t0\t1\n",
        ),
        "refused: one sample",
    ),
    "gtex.gct": (
        by_feature("Name|Description|*", ENSEMBL + ".4|{gene}|*", before="#1.2\n6\t3\n"),
        ENSEMBL + ".4",
    ),
    "symbols.gct": (
        by_feature("NAME|Description|*", "{gene}|{about}|*", before="#1.2\n6\t3\n"),
        "{gene}",
    ),
    "genes-last.csv": (by_feature("*|gene", "*|{gene}", ","), "{gene}"),
    "ids-last.csv": (by_feature("|*|Length|EntrezID", "{n}|*|3{n}0|49709{n}", ","), "49709{n}"),
    "otus-last.tsv": (by_feature("*|name|taxonomy", "*|OTU{n}|{lineage}"), "OTU{n}"),
    "two-headers.csv": (by_feature("group|a|a|b\nsample|*\ngene|||", "{gene}|*", ","), "{gene}"),
    "described.tsv": (
        by_feature("Name|Description|*", "{gene}|{about}|*"),
        "refused: documents_in",
    ),
    "locus.tsv": (by_feature("locus_tag|product|*", "b000{n}|{about}|*"), "b000{n}"),
    "kraken.txt": (by_feature("", "1{n}.50|{total}|{n}|S|10{n}|  {species}"), "refused: Kraken"),
    "stranded.csv": (
        by_feature("Strand|Mutation type|Trinucleotide|*", "T|{change}|{context}|*", ","),
        "T:{change}:{context}",
    ),
    "ncbi.tsv": (by_feature("GeneID|*", "10028{n}|*"), "10028{n}"),
    "cbioportal.txt": (by_feature("Hugo_Symbol|Entrez_Gene_Id|*", "{gene}|10{n}|*"), "{gene}"),
    "symbol.csv": (by_feature("Symbol|Length|*", "{gene}|1{n}00|*", ","), "refused: documents_in"),
    "biomart.csv": (
        by_feature(
            "Gene stable ID|Gene description|Gene start (bp)|Gene % GC content|*",
            ENSEMBL + "|{about}|1{n}000|4{n}|*",
            ",",
        ),
        ENSEMBL,
    ),
    "edger.tsv": (by_feature("EntrezGeneID|Length|*", "49709{n}|3{n}34|*"), "49709{n}"),
    "deseq.csv": (by_feature('""|*', '"' + ENSEMBL + '"|*', ","), ENSEMBL),
    "write-table.txt": (by_feature("*", '"' + ENSEMBL + '"|*', " "), ENSEMBL),
    "bare-symbols.csv": (by_feature("|*", "{gene}|*", ","), "refused: documents_in"),
    "stringtie.csv": (by_feature("gene_id|*", "MSTRG.{n}|*", ","), "MSTRG.{n}"),
    "transcript-counts.csv": (by_feature("transcript_id|*", "MSTRG.{n}.1|*", ","), "MSTRG.{n}.1"),
    "homer.txt": (
        by_feature(
            "Transcript/RepeatID (cmd=analyzeRepeats.pl rna)|chr|start|end|strand|Length|Copies|"
            "Annotation/Divergence|*",
            "NM_00100{n}|chr1|{n}000|{n}900|+|90{n}|1|{gene}|*",
        ),
        "NM_00100{n}",
    ),
    "mirdeep.csv": (
        by_feature(
            "#miRNA|read_count|precursor|total|*", "hsa-miR-{n}|{total}|hsa-mir-{n}|{total}|*"
        ),
        "hsa-miR-{n}",
    ),
    "mageck.txt": (by_feature("sgRNA|Gene|*", "s_{n}|{gene}|*"), "s_{n}"),
    "peaks.tsv": (by_feature("chrom|start|end|*", "chr1|{n}000|{n}500|*"), REGION),
    "deeptools.tab": (
        by_feature("#'chr'|'start'|'end'|*", "chr1|{n}000|{n}500|*", number="{}.0"),
        REGION,
    ),
    "diffbind.csv": (
        by_feature("|seqnames|start|end|width|strand|*", "{n}|chr1|{n}000|{n}500|501|+|*", ","),
        REGION,
    ),
    "named-peaks.tsv": (
        by_feature("peak_id|chr|start|end|score|*", "p{n}|1|{n}000|{n}500|3{n}|*"),
        "p{n}",
    ),
    "qiime.tsv": (
        by_feature("#OTU ID|*", "{hash}|*", before="# Constructed from biom file\n", number="{}.0"),
        "{hash}",
    ),
    "qiime1.txt": (
        by_feature(
            "#OTU ID|*|Consensus Lineage", "{n}|*|{lineage}", before="# QIIME v1.3 OTU table\n"
        ),
        "{n}",
    ),
    "qiime-barplot.csv": (
        by_sample("index|*|depth|site", "{lineage}", "{sample}|*|{n}0|north", ","),
        "{lineage}",
    ),
    "dada2.csv": (by_sample("|*", "{sequence}", "{sample}|*", ","), "{sequence}"),
    "dada2-turned.tsv": (by_feature("*", "{sequence}|*"), "{sequence}"),
    "asv-ranks.csv": (
        by_feature("ASV|*|Kingdom|Phylum|Genus|Species", "ASV{n}|*|Bacteria|P{n}|G{n}|NA", ","),
        "ASV{n}",
    ),
    "ranks-first.csv": (
        by_feature("Kingdom|Phylum|Species|*", "Bacteria|Firmicutes|{species}|*", ","),
        "Bacteria:Firmicutes:{species}",
    ),
    "mothur.shared": (by_sample("label|Group|numOtus|*", "Otu0{n}", "1|{sample}|6|*"), "Otu0{n}"),
    "mothur.count_table": (
        by_feature("Representative_Sequence|total|*", "M0_{n}|{total}|*"),
        "M0_{n}",
    ),
    "mothur.tax.summary": (
        by_feature(
            "taxlevel|rankID|taxon|daughterlevels|total|*", "{n}|0.1.{n}|{gene}|1|{total}|*"
        ),
        "refused: levels",
    ),
    "metaphlan.txt": (
        by_feature("clade_name|NCBI_tax_id|*", "s__{gene}|10{n}|*", before="#mpa_v30_CHOCOPhlAn\n"),
        "s__{gene}",
    ),
    "metaphlan-levels.txt": (
        "clade_name\tsoil\treef\nk__Bacteria\t9\t4\nk__Bacteria|p__A\t6\t1\nk__Bacteria|p__B\t3\t3\n",
        "refused: levels",
    ),
    "metaphlan-shares.txt": (
        by_feature("clade_name|*", "s__{gene}|*", number="{}.25"),
        "refused: whole",
    ),
    "bracken.tsv": (
        by_feature("name|taxonomy_id|taxonomy_lvl|*", "{species}|10{n}|S|*"),
        "{species}",
    ),
    "humann.tsv": (by_feature("# Gene Family|*", "UniRef90_A{n}|*"), "UniRef90_A{n}"),
    "picrust.tsv": (by_feature("function|description|*", "EC:1.1.1.{n}|{about}|*"), "EC:1.1.1.{n}"),
    "kegg.tsv": (by_feature("KO|*|Definition", "K0000{n}|*|{about}"), "K0000{n}"),
    "proteins.tsv": (
        by_feature("Protein ID|Description|Length|*", "P1234{n}|{about}|3{n}0|*"),
        "P1234{n}",
    ),
    "species.csv": (by_feature("Species|*", "{species}|*", ","), "refused: documents_in"),
    "sigprofiler.SBS96.all": (by_feature("MutationType|*", "{type}|*"), "{type}"),
    "cosmic.txt": (by_feature("Type|*", "{type}|*"), "{type}"),
    "pcawg.csv": (by_feature("Type|SubType|*", "{change}|{context}|*", ","), "{change}:{context}"),
    "substitutions.tsv": (
        by_feature(
            "Substitution Type|Trinucleotide|Somatic Mutation Type|*", "{change}|{context}|{type}|*"
        ),
        "{change}:{context}",
    ),
    "context-first.csv": (
        by_feature("context|alteration|*", "{context}|{change}|*", ","),
        "{context}:{change}",
    ),
    "indels.txt": (by_feature("|*", "1:Del:C:{n}|*"), "1:Del:C:{n}"),
    "deconstructsigs.csv": (by_sample("|*", "{type}", "{sample}|*", ","), "{type}"),
    "genes-in-columns.csv": (by_sample("sample|*", "{gene}", "{sample}|*", ","), "{gene}"),
    "otus-and-ph.csv": (by_sample("SampleID|pH|*", "OTU_{n}", "{sample}|{n}|*", ","), "OTU_{n}"),
    "umi-tools.tsv": (by_entry("gene|cell|count", "{gene}|{sample}|{count}"), "{gene}"),
    "psmelt.tsv": (
        by_entry("OTU|Sample|Abundance|Kingdom", "OTU{n}|{sample}|{count}|Bacteria"),
        "OTU{n}",
    ),
    "tidy.tsv": (by_entry("sample_id|taxon|reads", "{sample}|{gene}|{count}"), "{gene}"),
}
