"""Tables, plots and the HTML page. Private, but for `plots` and `write_report`."""
