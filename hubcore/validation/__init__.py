"""The hubverse checks, under their hubValidations names.

``api.validate`` finds the ``paths`` to check, and ``runner`` takes each through its checks by the hub's
``rules``. Nothing is written to the hub.
"""
