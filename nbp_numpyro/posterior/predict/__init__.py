"""What a result expects of other data: held-out tokens, new documents and replicates."""
