#pragma once

#include <sys/socket.h>
#include <sys/time.h>

#include <array>
#include <cstddef>
#include <string_view>

#include "address.h"
#include "batch.h"

namespace logweir {

// A datagram as the kernel gave it. Its text is valid until the next Receive.
struct Datagram {
  std::string_view text;
  size_t sent_bytes = 0;
  timeval time{};
  Sender sender;
  uint16_t port = 0;
};

// The memory that recvmmsg fills. A slot is as large as the largest datagram allowed, but it is only address space
// until the kernel writes there, so a high limit costs nothing while messages are short.
class Receiver {
 public:
  Receiver() = default;
  Receiver(const Receiver&) = delete;
  Receiver& operator=(const Receiver&) = delete;
  ~Receiver();

  // Makes room for datagrams of this size. Throws std::system_error.
  void Reserve(size_t max_bytes);
  // Gives the pages back to the kernel.
  void ReleaseMemory() noexcept;

  // Reads what is queued, without waiting. Returns the number of datagrams; `slots()` of them means that more may wait.
  size_t Receive(int fd, size_t max_bytes, bool is_local) noexcept;
  Datagram At(size_t index) noexcept;
  size_t slots() const noexcept { return slots_; }

 private:
  static constexpr size_t kMaxSlots = 128;
  // Room for a time and credentials and for nothing else: descriptors that a sender attaches do not fit.
  static constexpr size_t kControlBytes = CMSG_SPACE(sizeof(timeval)) + CMSG_SPACE(sizeof(ucred));

  struct Slot {
    iovec text;
    IpAddress peer;
    alignas(cmsghdr) std::byte control[kControlBytes];
  };

  char* memory_ = nullptr;
  size_t slot_bytes_ = 0;
  size_t slots_ = 0;
  // What the headers were last set up for, and how many of them the kernel has changed since.
  size_t max_bytes_ = 0;
  bool is_local_ = false;
  size_t used_ = 0;
  std::array<mmsghdr, kMaxSlots> headers_{};
  std::array<Slot, kMaxSlots> details_{};
};

}  // namespace logweir
