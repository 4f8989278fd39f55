#include "reader.h"

#include <pthread.h>
#include <sys/prctl.h>

#include <algorithm>
#include <array>

namespace logweir {
namespace {

using namespace std::chrono_literals;
using std::chrono::nanoseconds;

constexpr size_t kMaxEvents = 1024;
constexpr auto kHandOverInterval = 4ms;
// Where the reader shares a core with JavaScript, a larger batch keeps it away for so long that a local sender blocks.
constexpr size_t kEnoughRows = 160;
constexpr auto kReleaseMemoryAfter = 2s;

// Waking a sleeping reader costs a sender more than the send itself. So under load the reader naps between rounds
// instead of waiting in epoll, for as long as the fastest sender needs to fill a part of the socket's queue.
// With the kernel's default of 10 datagrams that is too short to be worth it, and there are no naps.
constexpr nanoseconds kNapForEachQueueSlot = 500ns;
constexpr nanoseconds kMinNap = 25us;
constexpr nanoseconds kMaxNap = 250us;
// Load that is spread thinly over many sockets fills no queue soon, and costs a system call for each socket.
constexpr size_t kManySockets = 16;
constexpr int kNapFactorForManySockets = 2;
constexpr nanoseconds kTimerSlack = 10us;

void PrepareThread() {
  pthread_setname_np(pthread_self(), "logweir-reader");
  prctl(PR_SET_TIMERSLACK, kTimerSlack.count());
}

}  // namespace

Reader::Reader(std::function<void()> notify, size_t backlog_bytes)
    : batches_(std::move(notify), backlog_bytes), thread_([this] { Run(); }) {}

Reader::~Reader() {
  batches_.Close();
  epoll_.Stop();
  thread_.join();
}

void Reader::Add(uint32_t id, const SocketOptions& options) {
  int family = AF_UNSPEC;
  socklen_t size = sizeof family;
  Checked(getsockopt(options.fd, SOL_SOCKET, SO_DOMAIN, &family, &size), "getsockopt");
  // An inherited socket may lack these.
  const int on = 1;
  Checked(setsockopt(options.fd, SOL_SOCKET, SO_TIMESTAMP, &on, sizeof on), "setsockopt");
  if (family == AF_UNIX) Checked(setsockopt(options.fd, SOL_SOCKET, SO_PASSCRED, &on, sizeof on), "setsockopt");

  const std::lock_guard lock(mutex_);
  receiver_.Reserve(options.max_bytes);
  epoll_.Control(EPOLL_CTL_ADD, options.fd, id);
  sockets_.emplace(id, Socket{options, family == AF_UNIX, true});
}

void Reader::SetPaused(uint32_t id, bool paused) {
  Socket& socket = sockets_.at(id);
  if (socket.watched != paused) return;
  epoll_.Control(paused ? EPOLL_CTL_DEL : EPOLL_CTL_ADD, socket.fd, id);
  socket.watched = !paused;
}

bool Reader::ReadNow(uint32_t id, double before_seconds) {
  SetPaused(id, true);
  const std::lock_guard lock(mutex_);
  Socket& socket = sockets_.at(id);
  socket.draining = true;
  const bool full = Read(id, socket) == receiver_.slots();
  const Row last = full ? batch_->rows().back() : Row{};
  HandOver();
  return full && last.seconds + last.microseconds * 1e-6 <= before_seconds;
}

void Reader::Remove(uint32_t id) {
  SetPaused(id, true);
  const std::lock_guard lock(mutex_);
  sockets_.erase(id);
}

void Reader::Run() noexcept {
  PrepareThread();
  std::array<epoll_event, kMaxEvents> events;
  while (batches_.WaitForRoom()) {
    const int timeout_ms = TimeoutMs();
    const Clock::time_point waiting_since = Clock::now();
    const std::span<const epoll_event> ready = epoll_.Wait(events, timeout_ms);
    const auto waited = Clock::now() - waiting_since;
    if (ready.empty() && waited >= kReleaseMemoryAfter) ReleaseMemory();
    const nanoseconds nap = ReadRound(ready);
    if (waited < nap) std::this_thread::sleep_for(nap);
  }
}

int Reader::TimeoutMs() {
  using std::chrono::milliseconds;
  const std::lock_guard lock(mutex_);
  if (batch_->rows().empty()) return holds_memory_ ? milliseconds(kReleaseMemoryAfter).count() : -1;
  const auto left = std::chrono::ceil<milliseconds>(handed_over_at_ + kHandOverInterval - Clock::now());
  return std::max(left, 0ms).count();
}

// Returns for how long the sockets that were read can be left alone.
nanoseconds Reader::ReadRound(std::span<const epoll_event> events) {
  nanoseconds nap = events.empty() ? 0ns : kMaxNap;
  size_t most = 0;
  for (const epoll_event& event : events) {
    if (!batches_.WaitForRoom()) return 0ns;
    const std::lock_guard lock(mutex_);
    const auto found = sockets_.find(event.data.u64);
    if (found == sockets_.end() || found->second.draining) continue;
    const size_t count = Read(found->first, found->second);
    most = std::max(most, count);
    nap = std::min(nap, count == receiver_.slots() ? 0ns : kNapForEachQueueSlot * int64_t(found->second.queue_length));
  }
  const std::lock_guard lock(mutex_);
  if (batch_->rows().size() >= kEnoughRows || Clock::now() - handed_over_at_ >= kHandOverInterval) HandOver();
  if (nap < kMinNap) return 0ns;
  return events.size() >= kManySockets && most < kManySockets ? nap * kNapFactorForManySockets : nap;
}

size_t Reader::Read(uint32_t id, const Socket& socket) {
  const size_t count = receiver_.Receive(socket.fd, socket.max_bytes, socket.is_local);
  const bool names_senders = socket.is_local && socket.detail != Detail::kIds;
  if (names_senders) {
    senders_.clear();
    for (size_t index = 0; index < count; index++) {
      const Datagram datagram = receiver_.At(index);
      senders_.push_back({datagram.sender.credentials, datagram.time, nullptr});
    }
    processes_.Find(senders_, socket.detail == Detail::kCgroup);
  }
  for (size_t index = 0; index < count; index++) {
    Datagram datagram = receiver_.At(index);
    Sender& sender = datagram.sender;
    if (names_senders) sender.process = std::move(senders_[index].process);
    if (!batch_->HasRoomFor(datagram.text.size())) HandOver();
    Row row{};
    row.socket = id;
    row.sent_bytes = datagram.sent_bytes;
    row.seconds = datagram.time.tv_sec;
    row.microseconds = datagram.time.tv_usec;
    row.port = datagram.port;
    batch_->Add(row, datagram.text, sender);
  }
  holds_memory_ = true;
  return count;
}

void Reader::HandOver() {
  if (batch_->rows().empty()) return;
  batch_ = batches_.Exchange(std::move(batch_));
  handed_over_at_ = Clock::now();
}

void Reader::ReleaseMemory() {
  const std::lock_guard lock(mutex_);
  receiver_.ReleaseMemory();
  processes_.Clear();
  batches_.ReleaseMemory();
  holds_memory_ = false;
}

}  // namespace logweir
