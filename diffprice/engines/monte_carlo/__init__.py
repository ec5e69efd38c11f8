"""What SGBM and LSM share: settings, dates, paths, the smoothed decision and error estimates."""
