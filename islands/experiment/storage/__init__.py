"""The result folder's database."""
