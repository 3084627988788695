"""The file formats of public benchmark collections."""
