"""Mean curvature, ``sum k^2 / 2`` with ``k = div(grad u / sqrt(|grad u|^2 + beta^2))``."""
