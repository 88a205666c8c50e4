"""From a stream of targets and the model's errors to one alarm for each incident.

`signals` describes the latest rows in a few numbers. `extremes` says how rare each is against its
own history, and `streaks` whether the model has been wrong for longer than chance allows. `monitor`
holds the state and decides. docs/alarms.md has the method.
"""
