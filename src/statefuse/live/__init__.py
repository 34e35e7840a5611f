"""Nodes and their fuser as separate processes, over MQTT."""
