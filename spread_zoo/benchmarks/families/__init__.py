"""The built-in families of PMT-MOBO."""
