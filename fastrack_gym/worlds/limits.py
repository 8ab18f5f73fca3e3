"""How large a world may be."""

MAX_BOXES = 500_000
MAX_TILES = 1_000_000
MAX_COORDINATE = 10_000.0  # m
UNITS = "if the file is in millimetres, give scale=0.001 (--scale 0.001)"
ORIGIN = "if it is georeferenced, give origin (--origin X Y Z), and other settings relative to that"
MAX_MOVERS = 10_000
MAX_TRACK_ROWS = 1_000_000  # Over all of a world's movers.
