"""Driving the motion model of an earlier result, by a 2D cine or by a breathing trace."""
