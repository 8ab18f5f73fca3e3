"""The monitor: could each measurement follow from the last ones, if the vehicle obeys its game?

`model` works out once what a game allows in a period, and `observer` applies that in flight.
"""
