"""PMT-MOBO: teaching an inverse model when evaluations are costly."""
