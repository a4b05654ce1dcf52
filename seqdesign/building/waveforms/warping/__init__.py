"""Running along a fixed path faster here and slower there, for the bands or for less sound."""
