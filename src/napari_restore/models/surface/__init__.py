"""Minimal surface, ``sum sqrt(alpha + |grad u|^2)``, and total variation, its case alpha = 0."""
