"""What every layer shares: errors, metadata, laziness, safe writing, and the arithmetic of time series."""
