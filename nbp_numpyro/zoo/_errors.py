"""The error for metadata that a model cannot use."""


class MetadataError(ValueError):
    """A column that a model needs is absent or incomplete, or has a value that it cannot use."""
