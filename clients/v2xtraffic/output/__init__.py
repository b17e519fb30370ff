"""Results for people: figures, CSV files, HTML reports and the terminal."""
