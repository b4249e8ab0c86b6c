"""Status, predictions and reports from a study's results."""
