"""The paper's four problems, written as one cone program for each island."""
