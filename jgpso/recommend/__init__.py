"""What `build` and `run` keep of a search: one file for each kind of result."""
