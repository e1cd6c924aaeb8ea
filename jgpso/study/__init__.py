"""Studies: a file of algorithms and problems, a folder of finished cells, and a report on them."""
