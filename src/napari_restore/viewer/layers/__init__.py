"""Reading pixels, masks and regions from napari's layers, and drawing results into them."""
