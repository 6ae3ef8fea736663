"""Small pure functions of arrays with a row for each cell. They know nothing of models."""
