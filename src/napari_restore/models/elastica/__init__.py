"""Euler's elastica: ``sum (a + b curvature^2) |grad u|``."""
