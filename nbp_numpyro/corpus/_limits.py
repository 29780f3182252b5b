"""Limits on input, far above real use, so that a damaged file cannot exhaust the machine."""

MAX_DOCUMENTS = 50_000_000
MAX_TERMS = 10_000_000
MAX_TOKENS = 1_000_000_000
MAX_LINE_LENGTH = 50_000_000
MAX_DECOMPRESSED_BYTES = 4_000_000_000
# Real corpora compress at most some tens of times; small files may do as they like.
MAX_EXPANSION = 200
FREE_EXPANSION_BYTES = 100_000_000


def check_shape(num_documents: int, num_terms: int, place: str = "the corpus") -> None:
    """Refuse a shape past the limits, before anything of that size is allocated."""
    sizes = [(num_documents, MAX_DOCUMENTS, "documents"), (num_terms, MAX_TERMS, "terms")]
    for size, limit, unit in sizes:
        if size > limit:
            raise ValueError(
                f"{place} claims {size:,} {unit}, past the limit of {limit:,}. "
                f"Correct it if it is damaged, or keep fewer {unit}."
            )


def check_tokens(num_tokens: float) -> None:
    """Refuse a total past the limit."""
    if num_tokens > MAX_TOKENS:
        raise ValueError(
            f"the counts add up to {num_tokens:,.0f} tokens, past the limit of {MAX_TOKENS:,}. "
            "Check that the values are counts, or use a sample of the documents."
        )


def check_expansion(packed: int, unpacked: int) -> None:
    """Refuse compressed data that unpacks to an implausible number of bytes."""
    allowed = min(max(MAX_EXPANSION * packed, FREE_EXPANSION_BYTES), MAX_DECOMPRESSED_BYTES)
    if unpacked > allowed:
        raise ValueError(
            f"its decompressed size is past the limit of {allowed:,} bytes for {packed:,} "
            "compressed bytes. If the data is sound, store it without compression."
        )
