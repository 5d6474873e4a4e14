"""The convergence plot, and stepping through and comparing runs."""
