"""Problems of least squares that several experiments share."""
