"""Trying several values of one or two settings on the slice in view."""
