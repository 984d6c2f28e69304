"""Cues from animals that dive, as a Markov-modulated Poisson process."""
