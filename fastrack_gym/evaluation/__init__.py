"""Flying planners over many seeds, and what is measured on the way."""
