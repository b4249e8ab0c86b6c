"""Training on several processes: launchers, hardware, barriers and signals."""
