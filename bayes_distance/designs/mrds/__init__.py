"""Mark-recapture distance sampling: one or two observers, with matched detections."""
