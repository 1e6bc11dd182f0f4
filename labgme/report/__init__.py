"""How a run looks: in the terminal, as an HTML page, as figures and in Jupyter."""
