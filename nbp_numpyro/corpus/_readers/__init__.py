"""One reader for each family of input. Each returns a `Content`."""
