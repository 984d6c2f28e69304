"""Figures. Each takes `ax=`, returns what it drew, and works the same for every design."""
