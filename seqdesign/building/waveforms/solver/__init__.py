"""The interior-point method behind the projection: one shot, in units of the slew step."""
