"""Evaluations in files: the journal, tables, and what earlier runs have measured."""
