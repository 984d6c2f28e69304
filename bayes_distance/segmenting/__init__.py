"""From tracks, sightings and a polygon to the tables of a density model. It needs GeoPandas."""
