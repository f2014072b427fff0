"""Forecasts and alerts for a monitored panel."""
