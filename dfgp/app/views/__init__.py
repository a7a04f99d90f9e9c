"""Views of the state. Each also works alone, in a notebook."""
