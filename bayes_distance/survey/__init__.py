"""The few small interfaces that a design fills in, and the records that pass through them."""
