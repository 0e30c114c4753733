class Run:
    def __init__(self, stored):
        self._stored = stored
