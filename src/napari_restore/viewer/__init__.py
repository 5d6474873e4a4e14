"""Dock widgets and everything else that needs Qt or napari."""
