"""Small solvers that know nothing of feeders."""
