"""From files to validated tables: columns, units, effort and tracks. Knows no models."""
