"""Hold-outs, scores, cross-validation and the local kriging baseline."""
