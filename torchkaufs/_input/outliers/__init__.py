"""The estimators' search for clear outliers, and their warnings about the data."""
