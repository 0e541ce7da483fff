"""From a model file to compiled equations."""
