"""Doing a run off the window's thread."""
