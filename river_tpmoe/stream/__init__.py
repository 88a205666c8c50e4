"""From raw rows of numbers to the design that the experts see: units, the clock and seasons."""
