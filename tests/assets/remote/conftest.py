from support.sensors import own_instance  # noqa: F401
