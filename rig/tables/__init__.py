"""Tables of numbers as people, spreadsheets and MATLAB save them."""
