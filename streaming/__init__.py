"""Moment sums over ZeroMQ: the wire format, the publisher, the subscribing certifier and the stop."""
