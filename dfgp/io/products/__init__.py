"""Recognising a dataset's product, and what is particular to each family of products."""
