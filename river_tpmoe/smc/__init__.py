"""The particle filter. `filter.py` shows a step; `state.py` shows the arrays it works on."""
