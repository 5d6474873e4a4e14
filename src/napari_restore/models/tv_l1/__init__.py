"""Weighted total variation with an L1 data term, ``sum g |grad u| + lambda |u - f|``, for impulse noise."""
