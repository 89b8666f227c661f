"""Tables, figures, tree plots and the HTML page."""
