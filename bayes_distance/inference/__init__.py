"""From a survey to draws: the PyMC graph, sampling, the MLE, diagnostics and storage."""
