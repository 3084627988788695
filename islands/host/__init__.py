"""What this process knows of its host: its share of it, other processes, and our own files."""
