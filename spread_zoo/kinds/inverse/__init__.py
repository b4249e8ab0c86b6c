"""How an inverse model, held at one task, takes part in a search."""
