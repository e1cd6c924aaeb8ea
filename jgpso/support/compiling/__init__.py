"""Compiled programs: their options, and how they are kept within a process and between processes."""
