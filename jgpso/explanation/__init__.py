"""Understanding a result: its table, its model, its plots and its page."""
