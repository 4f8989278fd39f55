#pragma once

#include <sys/epoll.h>
#include <sys/eventfd.h>

#include <algorithm>
#include <cstdint>
#include <span>

#include "fd.h"

namespace logweir {

// An epoll set whose waiter another thread can stop. Failures are thrown as std::system_error.
class Epoll {
 public:
  static constexpr uint32_t kStopId = 0;

  Epoll()
      : epoll_(Checked(epoll_create1(EPOLL_CLOEXEC), "epoll_create1")),
        stop_(Checked(eventfd(0, EFD_CLOEXEC), "eventfd")) {
    Control(EPOLL_CTL_ADD, stop_.get(), kStopId);
  }

  void Control(int operation, int fd, uint32_t id, uint32_t events = EPOLLIN) const {
    epoll_event event{.events = events, .data = {.u64 = id}};
    Checked(epoll_ctl(epoll_.get(), operation, fd, &event), "epoll_ctl");
  }

  // Returns the part of `events` that it filled: none after the time-out or a signal.
  std::span<const epoll_event> Wait(std::span<epoll_event> events, int timeout_ms) const noexcept {
    return events.first(std::max(epoll_wait(epoll_.get(), events.data(), events.size(), timeout_ms), 0));
  }

  // From now on every wait ends at once, with kStopId.
  void Stop() const noexcept { eventfd_write(stop_.get(), 1); }

 private:
  const Fd epoll_;
  const Fd stop_;
};

}  // namespace logweir
