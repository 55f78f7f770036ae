"""Ensembles: their filters, their inflation, and their part in a hybrid."""
