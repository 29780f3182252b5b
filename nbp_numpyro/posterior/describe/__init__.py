"""What the topics are about: their terms, documents and names."""
