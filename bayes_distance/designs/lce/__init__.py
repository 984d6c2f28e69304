"""Latent capture histories: two cameras whose detections are not matched."""
