"""How the topics go with the documents' metadata."""
