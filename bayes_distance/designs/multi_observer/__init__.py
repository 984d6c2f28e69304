"""Two to twenty observers with matched sightings, who share each group's detectability."""
