#pragma once

#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <cstdint>
#include <cstring>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "address.h"
#include "processes.h"

namespace logweir {

// One datagram. src/system/datagrams.ts reads these as the columns of a Uint32Array.
struct Row {
  uint32_t socket;
  uint32_t start;
  uint32_t end;
  uint32_t sent_bytes;
  uint32_t seconds;
  uint32_t microseconds;
  uint32_t sender;
  uint32_t port;
};

struct Sender {
  // Unless this is an IP address (with port 0), the sender is local.
  IpAddress peer{};
  ucred credentials{0, static_cast<uid_t>(-1), static_cast<gid_t>(-1)};
  std::shared_ptr<const Process> process;

  bool IsLocal() const noexcept { return peer.any.sa_family == AF_UNSPEC; }

  size_t Hash() const noexcept {
    if (IsLocal()) return credentials.pid;
    return ntohl(peer.IsV4() ? peer.v4.sin_addr.s_addr : peer.v6.sin6_addr.s6_addr32[3]);
  }

  bool operator==(const Sender& other) const noexcept {
    return std::memcmp(&peer, &other.peer, sizeof peer) == 0 &&
           std::memcmp(&credentials, &other.credentials, sizeof credentials) == 0 && process == other.process;
  }
};

// Datagrams packed end to end, so that JavaScript makes one string of them all.
class Batch {
 public:
  static constexpr size_t kMaxRows = 1024;
  // Below the 128 KiB from which V8 gives a string pages of its own.
  static constexpr size_t kFullBytes = 112 << 10;

  // An empty batch takes a datagram of any size.
  bool HasRoomFor(size_t bytes) const noexcept {
    return rows_.empty() || (rows_.size() < kMaxRows && text_.size() + process_bytes_ + bytes <= kFullBytes);
  }

  void Add(Row row, std::string_view datagram, const Sender& sender) {
    row.start = text_.size();
    text_.append(datagram);
    row.end = text_.size();
    row.sender = IndexOf(sender);
    rows_.push_back(row);
  }

  // Keeps the memory.
  void Clear() noexcept {
    text_.clear();
    rows_.clear();
    senders_.clear();
    process_bytes_ = 0;
  }

  size_t HeldBytes() const noexcept {
    return sizeof *this + text_.capacity() + rows_.capacity() * sizeof(Row) + senders_.capacity() * sizeof(Sender) +
           process_bytes_;
  }

  // Without an early exit the loop is vectorised, and takes a twentieth of the time that JavaScript would.
  bool HasControlBytes() const noexcept {
    unsigned char lowest = ' ';
    for (const unsigned char byte : text_) lowest = std::min(lowest, byte);
    return lowest < ' ';
  }

  const std::string& text() const noexcept { return text_; }
  const std::vector<Row>& rows() const noexcept { return rows_; }
  const std::vector<Sender>& senders() const noexcept { return senders_; }

 private:
  // Each sender costs JavaScript an object, so rows share them. A collision only lists a sender twice.
  uint32_t IndexOf(const Sender& sender) {
    uint16_t& index = last_index_by_hash_[sender.Hash() % last_index_by_hash_.size()];
    if (index < senders_.size() && senders_[index] == sender) return index;
    index = senders_.size();
    senders_.push_back(sender);
    if (sender.process) process_bytes_ += sender.process->Bytes();
    return index;
  }

  std::string text_;
  std::vector<Row> rows_;
  std::vector<Sender> senders_;
  size_t process_bytes_ = 0;
  std::array<uint16_t, 251> last_index_by_hash_{};
};

}  // namespace logweir
