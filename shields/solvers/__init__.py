"""The offline flow: a game in, a table out."""
