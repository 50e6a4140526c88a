"""Building models, beside other modelling libraries."""
