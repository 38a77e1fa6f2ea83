"""The arrays behind Fine–Gray regression, shared by ``fine_gray`` and ``cmprsk.crr``."""
