"""Pursuit games as data: the input of the offline flow."""
