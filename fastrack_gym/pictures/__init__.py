"""Everything that is drawn: camera frames and figures."""
