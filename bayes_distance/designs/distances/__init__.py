"""What designs share whose sightings each have one distance: limits, bins and reading."""
