"""Experiments by hand, with a spreadsheet as the whole state. See docs/by-hand.md."""
