"""The claims of five published studies, recomputed."""
