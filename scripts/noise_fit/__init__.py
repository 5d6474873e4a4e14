"""The parts of fit_noise.py: simulated scenes and noise, and the two fits."""
