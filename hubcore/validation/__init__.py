"""The hubverse checks, under their hubValidations names.

``api.validate`` makes a ``plan`` of the paths, and ``runner`` takes each through the checks of its
folder, by the hub's ``rules``. Uses ``plugin``, ``hub`` and ``tables``; writes nothing.
"""
