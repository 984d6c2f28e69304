"""Several surveys as one model."""
