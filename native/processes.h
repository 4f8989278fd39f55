#pragma once

#include <sys/socket.h>
#include <sys/time.h>

#include <chrono>
#include <cstdint>
#include <memory>
#include <string>
#include <unordered_map>

namespace logweir {

using Clock = std::chrono::steady_clock;

// What /proc said about a sender. A field that could not be read is empty.
struct Process {
  std::string name;
  std::string executable;
  std::string command_line;
  std::string cgroups;

  size_t Bytes() const noexcept { return name.size() + executable.size() + command_line.size() + cgroups.size(); }
};

// The part of /proc/PID/stat that tells one process from another, and one program from the next after an exec.
struct Fingerprint {
  std::string name;
  uint64_t start_ticks = 0;
  uint64_t code_address = 0;
  uint64_t arguments_address = 0;
  bool exiting = false;

  bool operator==(const Fingerprint&) const = default;
};

// Reads /proc for senders, and remembers it briefly. Not thread-safe.
//
// An entry is believed for a millisecond. After that the fingerprint is read again, so a reused pid or an exec shows
// within that time. A process that started after the datagram was sent is never taken for its sender. Once a process
// is gone, its entry still names the datagrams that it left in the queue.
class ProcessCache {
 public:
  // Null if nothing is known about the sender.
  std::shared_ptr<const Process> Find(const ucred& sender, const timeval& sent, bool with_cgroups,
                                      Clock::time_point now);
  void Clear() noexcept { entries_.clear(); }

 private:
  struct Entry {
    ucred credentials{};
    bool with_cgroups = false;
    Fingerprint fingerprint;
    std::shared_ptr<const Process> process;
    Clock::time_point read_at;
    Clock::time_point checked_at;
    Clock::time_point seen_alive_at;
  };

  static void Refresh(Entry& entry, const timeval& sent, Clock::time_point now);

  std::unordered_map<pid_t, Entry> entries_;
};

}  // namespace logweir
