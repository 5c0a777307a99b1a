"""Ask/tell bookkeeping: pending points, history, stopping and results."""
