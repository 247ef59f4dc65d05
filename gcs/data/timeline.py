"""The time that every view shares: which moment is shown, and which stretch the plots cover."""

_LIVE_SPAN, _LEAST_SPAN = 10.0, 0.02  # s


class Timeline:
    def __init__(self, live: bool) -> None:
        self.first = self.last = 0.0  # what there is
        self.now = 0.0  # the moment in the 3D view and the instruments
        self.left, self.span = 0.0, _LIVE_SPAN
        self.pointer: float | None = None  # the time under the mouse
        self.following = live  # it keeps to the newest data
        self.playing, self.speed = False, 1.0

    @property
    def right(self) -> float:
        return self.left + self.span

    @property
    def cursor(self) -> float:
        """The moment whose values are read out."""
        return self.now if self.pointer is None else self.pointer

    def advance(self, first: float, last: float, elapsed: float) -> None:
        """`elapsed` is the wall time since the last call."""
        self.first, self.last = first, last
        if self.following:
            self.now, self.left = last, max(first, last - self.span)
        elif self.playing:
            self.seek(self.now + elapsed * self.speed)
            self.playing = self.now < last

    def seek(self, t: float) -> None:
        self.following, self.now = False, min(max(t, self.first), self.last)
        if not self.left <= self.now <= self.right:
            self._place(self.now - 0.1 * self.span)

    def play(self, playing: bool) -> None:
        self.seek(self.first if playing and self.now >= self.last else self.now)
        self.playing = playing

    def follow(self) -> None:
        self.following, self.playing, self.span = True, False, min(self.span, 6 * _LIVE_SPAN)

    def pan(self, seconds: float) -> None:
        self.following = False
        self._place(self.left + seconds)

    def zoom(self, factor: float, about: float) -> None:
        longest = max(self.last - self.first, _LIVE_SPAN if self.following else _LEAST_SPAN)
        span = min(max(self.span * factor, _LEAST_SPAN), longest)
        left, self.span = about - (about - self.left) * span / self.span, span
        self._place(left)

    def show_all(self) -> None:
        self.following = False
        self.left, self.span = self.first, max(self.last - self.first, _LEAST_SPAN)

    def _place(self, left: float) -> None:
        self.left = max(min(left, self.last - self.span), self.first)
