# A logging configuration that changes nothing. Without one, pyswarms applies its own.
version: 1
incremental: true
