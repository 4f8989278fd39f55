#pragma once

#include <sys/socket.h>
#include <sys/time.h>

#include <chrono>
#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <unordered_map>
#include <vector>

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
//
// Reading /proc waits for a process that is stuck on a dead file system. So a helper thread reads, and a helper that
// gets stuck is left behind. That sender has no name until the helper returns.
class ProcessCache {
 public:
  struct Query {
    ucred sender;
    timeval sent;
    // The answer. Null if nothing is known about the sender.
    std::shared_ptr<const Process> process;
  };

  ~ProcessCache() { Clear(); }

  // Answers the queries for one read of a socket, with one wake-up of the helper at most.
  void Find(std::span<Query> queries, bool with_cgroups);
  // Also ends the helper.
  void Clear() noexcept;

 private:
  struct Entry {
    ucred credentials{};
    bool with_cgroups = false;
    Fingerprint fingerprint;
    std::shared_ptr<const Process> process;
    Clock::time_point read_at;
    Clock::time_point checked_at;
    Clock::time_point seen_alive_at;

    bool Serves(const ucred& sender, bool needs_cgroups) const noexcept {
      return credentials.pid == sender.pid && credentials.uid == sender.uid && credentials.gid == sender.gid &&
             (with_cgroups || !needs_cgroups);
    }
  };
  struct Helper;

  static void Refresh(Entry& entry, Clock::time_point now);
  static void Serve(const std::shared_ptr<Helper>& helper);
  void RefreshAll(std::vector<Entry>& due);
  bool IsStuck(pid_t pid) const;

  std::unordered_map<uint64_t, Entry> entries_;
  std::shared_ptr<Helper> helper_;
  std::vector<std::shared_ptr<Helper>> stuck_;
};

}  // namespace logweir
