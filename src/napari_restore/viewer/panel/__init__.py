"""The panel that the five tasks' widgets share."""
