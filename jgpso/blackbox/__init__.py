"""Ordinary Python objectives: variables, ask and tell, `minimize`, its journal and its workers."""
