"""The matplotlib figures of results, models, histories and fits."""
