"""What the two designs for tracks of cues share."""
