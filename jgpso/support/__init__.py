"""What every layer uses: checks, settings, pytrees, precision, random arrays, and compiling."""
