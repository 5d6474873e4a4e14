"""One module for each paper. Its ``report`` takes the folder of images and prints the tables."""
