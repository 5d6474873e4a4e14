"""The reader, the writers and the samples that the manifest names."""
