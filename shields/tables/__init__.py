"""Solved games, in memory and on disk."""
