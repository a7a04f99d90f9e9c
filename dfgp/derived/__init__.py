"""Products of a saved result alone: means, chances, anomalies, heat stress and regional series."""
