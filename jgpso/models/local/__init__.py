"""Local models: which points a surrogate is fitted on, in which frame, and with which metric."""
