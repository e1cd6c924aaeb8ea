"""Published methods that are built from `jgpso.parts` alone. Each is a pattern for one of your own."""
