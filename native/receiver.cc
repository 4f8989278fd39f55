#include "receiver.h"

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <system_error>

namespace logweir {
namespace {

// With very large slots there are fewer of them.
constexpr size_t kMaxReservedBytes = 32 << 20;
constexpr size_t kCacheLineBytes = 64;

// For a socket on which the kernel sent no credentials, which left room for descriptors.
void CloseDescriptors(const cmsghdr* control) {
  for (size_t at = 0; CMSG_LEN(at + sizeof(int)) <= control->cmsg_len; at += sizeof(int)) {
    int fd = -1;
    std::memcpy(&fd, CMSG_DATA(control) + at, sizeof fd);
    close(fd);
  }
}

template <typename Value>
void ReadControl(const cmsghdr* control, Value& value) {
  if (control->cmsg_len >= CMSG_LEN(sizeof value)) std::memcpy(&value, CMSG_DATA(control), sizeof value);
}

}  // namespace

Receiver::~Receiver() {
  if (memory_ != nullptr) munmap(memory_, slots_ * slot_bytes_);
}

void Receiver::Reserve(size_t max_bytes) {
  // An odd number of cache lines, or the beginnings of all slots would compete for one cache set.
  const size_t slot_bytes = ((max_bytes / kCacheLineBytes + 1) | 1) * kCacheLineBytes;
  if (slot_bytes <= slot_bytes_) return;
  const size_t slots = std::clamp<size_t>(kMaxReservedBytes / slot_bytes, 1, kMaxSlots);
  void* memory =
      mmap(nullptr, slots * slot_bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (memory == MAP_FAILED) throw std::system_error(errno, std::generic_category(), "mmap");
  madvise(memory, slots * slot_bytes, MADV_NOHUGEPAGE);
  if (memory_ != nullptr) munmap(memory_, slots_ * slot_bytes_);
  memory_ = static_cast<char*>(memory);
  slot_bytes_ = slot_bytes;
  slots_ = used_ = slots;
}

void Receiver::ReleaseMemory() noexcept {
  if (memory_ != nullptr) madvise(memory_, slots_ * slot_bytes_, MADV_DONTNEED);
}

size_t Receiver::Receive(int fd, size_t max_bytes, bool is_local) noexcept {
  const size_t stale = max_bytes == max_bytes_ && is_local == is_local_ ? used_ : slots_;
  for (size_t index = 0; index < stale; index++) {
    Slot& slot = details_[index];
    slot.text = {memory_ + index * slot_bytes_, max_bytes};
    slot.peer = {};
    msghdr& header = headers_[index].msg_hdr;
    header.msg_name = is_local ? nullptr : &slot.peer;
    header.msg_namelen = is_local ? 0 : sizeof slot.peer;
    header.msg_iov = &slot.text;
    header.msg_iovlen = 1;
    header.msg_control = slot.control;
    header.msg_controllen = sizeof slot.control;
  }
  max_bytes_ = max_bytes;
  is_local_ = is_local;
  // Any other error than EAGAIN is one that was pending on the socket, and this call has cleared it.
  const int count = recvmmsg(fd, headers_.data(), slots_, MSG_DONTWAIT | MSG_TRUNC | MSG_CMSG_CLOEXEC, nullptr);
  used_ = std::max(count, 0);
  return used_;
}

Datagram Receiver::At(size_t index) noexcept {
  msghdr& header = headers_[index].msg_hdr;
  Datagram datagram;
  datagram.sent_bytes = headers_[index].msg_len;
  datagram.text = {memory_ + index * slot_bytes_, std::min(datagram.sent_bytes, max_bytes_)};
  for (cmsghdr* control = CMSG_FIRSTHDR(&header); control != nullptr; control = CMSG_NXTHDR(&header, control)) {
    if (control->cmsg_level != SOL_SOCKET) continue;
    if (control->cmsg_type == SCM_TIMESTAMP) ReadControl(control, datagram.time);
    if (control->cmsg_type == SCM_CREDENTIALS) ReadControl(control, datagram.sender.credentials);
    if (control->cmsg_type == SCM_RIGHTS) {
      CloseDescriptors(control);
      control->cmsg_type = 0;  // A second look at this datagram must not close them again.
    }
  }
  if (datagram.time.tv_sec == 0) gettimeofday(&datagram.time, nullptr);
  if (!is_local_) {
    IpAddress& peer = datagram.sender.peer = details_[index].peer;
    datagram.port = peer.Port();
    (peer.IsV4() ? peer.v4.sin_port : peer.v6.sin6_port) = 0;
  }
  return datagram;
}

}  // namespace logweir
