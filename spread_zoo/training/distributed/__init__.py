"""Training on several processes: launchers, hardware, waiting and stopping."""
