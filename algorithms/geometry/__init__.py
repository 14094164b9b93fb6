"""Where pixels lie: orbits, range-Doppler, heights, polar scans and geocoding."""
