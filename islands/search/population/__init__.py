"""What every algorithm's island has: its members, their ranking, its best and its history."""
