"""`fit`: a global fit with uncertainties for every data set."""
