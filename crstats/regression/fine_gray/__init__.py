"""Fine and Gray's regression, for ``fine_gray`` and ``cmprsk.crr`` alike."""
