"""The live monitor: a web page that polls a small server, which reads the run's log.

Each answer is a "frame": one JSON object with everything that the page shows at that moment.
"""
