"""The clock, the series and the periods of a stream."""
