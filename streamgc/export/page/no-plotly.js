// What /static/plotly.min.js answers where plotly is not installed. The page does not load it.
console.error("streamgc no longer installs plotly. To have its script served here, run: pip install plotly");
