"""Run tasks on this machine, without a server or a port."""
