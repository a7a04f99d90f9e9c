"""Hold-outs, scores and cross-validation."""
