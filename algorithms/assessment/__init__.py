"""From histories to engineering answers: comparison, forecasts, assets and triggers."""
