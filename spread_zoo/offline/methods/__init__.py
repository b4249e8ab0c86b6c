"""The methods that search the surrogates of a table."""
