"""The time that all views share."""

_LIVE_SPAN, _MIN_SPAN = 10.0, 0.02  # s


class Timeline:
    """Which moment the views show, and which range of time the plots cover."""

    def __init__(self, live: bool) -> None:
        self.first = self.last = 0.0  # s; the range of the data
        self.now = 0.0  # the moment in the 3D view and the instruments
        self.left, self.span = 0.0, _LIVE_SPAN  # the range of the plots' time axis
        self.pointer: float | None = None  # the time under the mouse
        self.following = live  # the view scrolls with the newest data
        self.playing = False
        self.speed = 1.0  # of playback

    @property
    def right(self) -> float:
        return self.left + self.span

    @property
    def cursor(self) -> float:
        """The moment whose values the legends show."""
        return self.now if self.pointer is None else self.pointer

    def advance(self, first: float, last: float, elapsed: float) -> None:
        """Take the data's new range, and move on by `elapsed`, the wall time of one frame."""
        self.first, self.last = first, last
        if self.following:
            self.now = last
            self.left = max(first, last - self.span)
        elif self.playing:
            self.seek(self.now + elapsed * self.speed)
            self.playing = self.now < last

    def seek(self, t: float) -> None:
        self.following = False
        self.now = min(max(t, self.first), self.last)
        if not self.left <= self.now <= self.right:
            self._scroll_to(self.now - 0.1 * self.span)

    def play(self, playing: bool) -> None:
        self.seek(self.first if playing and self.now >= self.last else self.now)
        self.playing = playing

    def follow(self) -> None:
        """Go back to scrolling with the newest data."""
        self.following = True
        self.playing = False
        self.span = min(self.span, 6 * _LIVE_SPAN)

    def pan(self, seconds: float) -> None:
        self.following = False
        self._scroll_to(self.left + seconds)

    def zoom(self, factor: float, anchor: float) -> None:
        """Scale the span by `factor`, keeping the time `anchor` at its place on the screen."""
        longest = max(self.last - self.first, _LIVE_SPAN if self.following else _MIN_SPAN)
        span = min(max(self.span * factor, _MIN_SPAN), longest)
        left = anchor - (anchor - self.left) * span / self.span
        self.span = span
        self._scroll_to(left)

    def show_all(self) -> None:
        self.following = False
        self.left = self.first
        self.span = max(self.last - self.first, _MIN_SPAN)

    def _scroll_to(self, left: float) -> None:
        self.left = max(min(left, self.last - self.span), self.first)
