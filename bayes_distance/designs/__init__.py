"""The survey designs, one to a folder, and the ways of finding one by name."""
