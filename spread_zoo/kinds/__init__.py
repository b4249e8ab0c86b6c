"""The kinds of checkpoint that bring their own network, proposals and training, with a folder for each."""
