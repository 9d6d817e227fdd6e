"""The estimators need scikit-learn."""
