"""A watcher that a test can step."""

from cflat_services.watcher import service


class Watcher(service.Watcher):
    """Until it is run, each step also does the work of its threads."""

    has_threads = False

    def run(self, stop):
        self.has_threads = True
        super().run(stop)

    def leave(self):
        if self.has_threads:
            super().leave()
        else:
            self._lease.release()

    def _lead(self):
        self._save_if_stepped()
        super()._lead()
        self._save_if_stepped()
        if not self.has_threads:
            self._pins.renew()

    def _save_if_stepped(self):
        if not self.has_threads:
            self._archive.save()

    def _catch_up(self, watches):
        if not self.has_threads:
            self._replica.follower.refresh()
        super()._catch_up(watches)
