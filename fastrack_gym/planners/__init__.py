"""Planners, and the navigator that flies their paths."""
