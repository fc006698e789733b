"""History run again: through the pipeline in `replay`, and without it in `backtest`."""
