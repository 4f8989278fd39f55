// One thread that drains a set of datagram sockets, and goes on while JavaScript pauses.
//
// - A socket's datagrams reach the batch queue in the order in which the kernel queued them.
// - A round reads each ready socket once, so none starves another.
// - Descriptors are borrowed: the caller keeps each open until Remove returns.
// - A batch is handed over when it is large, and at most kHandOverInterval after the one before. So a lone message goes
//   at once, and a busy socket wakes JavaScript rarely.
// - An idle reader sleeps without a time-out.
#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <memory>
#include <mutex>
#include <span>
#include <thread>
#include <unordered_map>
#include <vector>

#include "batch_queue.h"
#include "epoll.h"
#include "processes.h"
#include "receiver.h"

namespace logweir {

enum class Detail { kIds, kProcess, kCgroup };

struct SocketOptions {
  int fd;
  size_t max_bytes;
  Detail detail;
  // About how many datagrams the kernel queues before senders block or lose them.
  size_t queue_length;
};

// The methods are for one thread, JavaScript's. They throw std::system_error, or std::out_of_range for an unknown id.
class Reader {
 public:
  // While its batches hold `backlog_bytes`, the thread reads no more.
  Reader(std::function<void()> notify, size_t backlog_bytes);
  ~Reader();

  // The id is above 0.
  void Add(uint32_t id, const SocketOptions& options);
  void SetPaused(uint32_t id, bool paused);
  // Takes the socket from the thread, reads it once and hands over what there is. Returns whether datagrams from before
  // the given Unix time may remain.
  bool ReadNow(uint32_t id, double before_seconds);
  void Remove(uint32_t id);

  BatchQueue& batches() noexcept { return batches_; }

 private:
  struct Socket : SocketOptions {
    bool is_local = false;
    bool watched = false;
    bool draining = false;
  };

  void Run() noexcept;
  int TimeoutMs();
  std::chrono::nanoseconds ReadRound(std::span<const epoll_event> events);
  size_t Read(uint32_t id, const Socket& socket);
  void HandOver();
  void ReleaseMemory();

  const Epoll epoll_;
  BatchQueue batches_;

  // Guards what follows. Only JavaScript's thread changes `sockets_` or uses `watched`, so it reads them unlocked.
  std::mutex mutex_;
  std::unordered_map<uint32_t, Socket> sockets_;
  Receiver receiver_;
  ProcessCache processes_;
  std::vector<ProcessCache::Query> senders_;
  std::unique_ptr<Batch> batch_ = std::make_unique<Batch>();
  Clock::time_point handed_over_at_;
  bool holds_memory_ = false;

  std::thread thread_;
};

}  // namespace logweir
