"""The learned stages of the default method, and the file of weights that they share."""
