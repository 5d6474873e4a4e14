"""What every task shares: checks, working units, the iteration loop, results and recipes."""
