"""Plain networks, noise schedules and losses."""
