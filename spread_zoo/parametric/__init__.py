"""PMT-MOBO: train an inverse model for a family of problems whose evaluations are expensive."""
