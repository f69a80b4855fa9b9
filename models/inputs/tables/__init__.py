"""Tables of samples, as loggers, oscilloscopes and spreadsheets save them."""
