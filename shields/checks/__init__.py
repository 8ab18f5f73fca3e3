"""Checks of a table that do not trust its solver."""
