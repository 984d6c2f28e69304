"""Checks, sensitivity, comparison and studies. None of it knows which design it serves."""
