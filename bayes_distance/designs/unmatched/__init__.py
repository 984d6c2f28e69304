"""Two human observers whose sightings nobody has matched."""
