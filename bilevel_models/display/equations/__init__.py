"""A model as one indexed equation a family, found in its matrices and written as LaTeX, MathML or plain text."""
