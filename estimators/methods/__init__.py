"""The estimators: each turns a sample into scaled mass that moves between states."""
