"""The hubverse checks, under their hubValidations names.

``api.validate`` finds the ``paths`` to check, and ``runner`` takes each through its checks by the hub's
``rules``. The checks are in ``config``, ``metadata``, ``file_checks``, ``data_checks``, ``target_data`` and
``pull_request``. Nothing is written to the hub.
"""
