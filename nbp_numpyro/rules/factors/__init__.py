"""The updates of the factors of a rate that the model's own code multiplies out."""
