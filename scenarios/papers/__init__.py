"""Five papers: their ecologies, their scenarios, and their results recomputed.

In each paper's folder, `model.py` has the model and its scenarios, and imports only the public API so that users can
copy it. `claims.py` judges our results against the paper's, and `reproduce.py` gathers the claims, figures and tables.
"""
