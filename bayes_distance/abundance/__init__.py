"""From detection probabilities to animals in a region. docs/abundance.md gives the methods."""
