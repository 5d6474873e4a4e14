"""The five jobs: each checks its own input, chooses its parameters and poses a problem."""
