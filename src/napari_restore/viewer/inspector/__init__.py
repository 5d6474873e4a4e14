"""The small plot in each widget, and the Convergence dock that they share."""
