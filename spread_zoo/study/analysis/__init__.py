"""Analysis of a study's results: its status, predictions, and the HTML report."""
