"""From a stream of targets and their predictions to one alarm for each incident."""
