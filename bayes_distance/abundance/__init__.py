"""From detection chances to animals in a region. docs/abundance.md gives the methods."""
