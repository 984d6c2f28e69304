"""The interfaces that designs and terms fill in, and the survey that the builder makes of them."""
