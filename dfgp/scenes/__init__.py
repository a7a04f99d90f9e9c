"""The built-in scene: a simulated week in the tropical Pacific, seen by two instruments."""
