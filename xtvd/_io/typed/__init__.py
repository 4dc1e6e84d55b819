"""Tables whose cells have types: Excel, Parquet and pandas. Each becomes CSV for the one reader."""
