"""What does the number mean, and is it good? Packing, units and quality."""
