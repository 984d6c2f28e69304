"""Bouts at the surface and below, which MMPP, LCE and the argument `time_in_view` share."""
