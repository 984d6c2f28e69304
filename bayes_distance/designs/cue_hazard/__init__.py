"""Poisson cues from unequal animals, with first sightings and trials."""
