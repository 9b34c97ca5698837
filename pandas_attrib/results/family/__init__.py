"""Several results, answered together."""
