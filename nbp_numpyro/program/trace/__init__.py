"""From a NumPyro function to a `Program`, or to a refusal."""
