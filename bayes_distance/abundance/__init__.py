"""From detection probabilities to animals in a region. See docs/reference/abundance.md."""
