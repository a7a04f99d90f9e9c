"""The public classes, which join reading, estimation and inference."""
