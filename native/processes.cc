#include "processes.h"

#include <fcntl.h>
#include <pthread.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <charconv>
#include <climits>
#include <condition_variable>
#include <ctime>
#include <mutex>
#include <optional>
#include <string_view>
#include <system_error>
#include <thread>

#include "fd.h"

namespace logweir {
namespace {

using namespace std::chrono_literals;

constexpr auto kBelievedFor = 1ms;
// A process can rewrite its command line or be moved to another cgroup, which no fingerprint shows.
constexpr auto kReadAgainAfter = 100ms;
constexpr auto kRememberedAfterExit = 1s;
// With three files of at most kMaxFileBytes each, 12 MiB at worst. A full cache starts afresh.
constexpr size_t kMaxEntries = 1024;
constexpr size_t kMaxFileBytes = 4096;
// All sockets wait this long, once, for a sender that is stuck. With so many stuck helpers, /proc is not read at all.
constexpr auto kStuckAfter = 25ms;
constexpr size_t kMaxStuckHelpers = 64;

std::string ReadFile(const Fd& folder, const char* name) {
  const Fd file(openat(folder.get(), name, O_RDONLY | O_CLOEXEC));
  char text[kMaxFileBytes];
  const ssize_t size = file ? read(file.get(), text, sizeof text) : 0;
  return {text, size > 0 ? static_cast<size_t>(size) : 0};
}

std::string ReadLink(const Fd& folder, const char* name) {
  char text[PATH_MAX];
  const ssize_t size = readlinkat(folder.get(), name, text, sizeof text);
  return {text, size > 0 ? static_cast<size_t>(size) : 0};
}

// `fields` begins with the space before field 3, as proc(5) numbers them.
uint64_t NumberAt(std::string_view fields, int field) {
  for (int skipped = 3; skipped <= field; skipped++) {
    const size_t space = fields.find(' ');
    if (space == std::string_view::npos) return 0;
    fields.remove_prefix(space + 1);
  }
  uint64_t value = 0;
  std::from_chars(fields.data(), fields.data() + fields.size(), value);
  return value;
}

std::optional<Fingerprint> ReadFingerprint(const Fd& folder) {
  const std::string stat = ReadFile(folder, "stat");
  // The name is the process's to choose, and may hold brackets and spaces.
  const size_t open = stat.find('(');
  const size_t close = stat.rfind(')');
  if (open == std::string::npos || close == std::string::npos || close < open) return std::nullopt;
  const std::string_view fields = std::string_view(stat).substr(close + 1);
  return Fingerprint{.name = stat.substr(open + 1, close - open - 1),
                     .start_ticks = NumberAt(fields, 22),
                     .code_address = NumberAt(fields, 26),
                     .arguments_address = NumberAt(fields, 48),
                     .exiting = NumberAt(fields, 23) == 0};
}

double SecondsOn(clockid_t clock) {
  timespec time{};
  clock_gettime(clock, &time);
  return static_cast<double>(time.tv_sec) + time.tv_nsec * 1e-9;
}

// `boot_seconds` is the Unix time of the boot.
bool StartedAfter(const Fingerprint& process, const timeval& sent, double boot_seconds) {
  static const double ticks_a_second = sysconf(_SC_CLK_TCK);
  return boot_seconds + process.start_ticks / ticks_a_second > static_cast<double>(sent.tv_sec) + sent.tv_usec * 1e-6;
}

// A process that changes its ids between two datagrams of one read needs an entry for each.
uint64_t KeyOf(const ucred& sender) { return uint64_t(sender.pid) << 32 | (sender.uid * 65537 + sender.gid); }

// Whether the thread waits for anything but a free core.
bool IsAsleep(pid_t thread) {
  const Fd folder(open(("/proc/self/task/" + std::to_string(thread)).c_str(), O_PATH | O_CLOEXEC));
  const std::string stat = ReadFile(folder, "stat");
  return stat.find(") R ") == std::string::npos;
}

}  // namespace

// Shared with its thread, under the mutex.
struct ProcessCache::Helper {
  std::mutex mutex;
  std::condition_variable changed;
  // The thread takes the last entry of `asked`, and moves it to `answered` when it is done.
  std::vector<Entry> asked;
  std::vector<Entry> answered;
  pid_t thread = 0;
  // The process that is being read, and since when. It is 0 between two.
  std::atomic<pid_t> reading = 0;
  Clock::time_point reading_since;
  bool dismissed = false;
};

void ProcessCache::Find(std::span<Query> queries, bool with_cgroups) {
  if (entries_.size() + queries.size() > kMaxEntries) entries_.clear();
  std::erase_if(stuck_, [](const auto& helper) { return helper->reading == 0; });
  const Clock::time_point now = Clock::now();
  std::vector<Entry> due;
  for (const Query& query : queries) {
    const ucred& sender = query.sender;
    if (sender.pid <= 0) continue;
    Entry& entry = entries_[KeyOf(sender)];
    if (!entry.Serves(sender, with_cgroups)) {
      entry = Entry{};
      entry.credentials = sender;
      entry.with_cgroups = with_cgroups;
    }
    if (now - entry.checked_at <= kBelievedFor) continue;
    entry.checked_at = now;
    if (!IsStuck(sender.pid)) due.push_back(entry);
    entry.process = nullptr;
  }
  RefreshAll(due);
  // A pause between these two readings makes the boot seem earlier, so no real sender is taken for a later process.
  const double unix_seconds = SecondsOn(CLOCK_REALTIME);
  const double boot_seconds = unix_seconds - SecondsOn(CLOCK_BOOTTIME);
  for (Query& query : queries) {
    const auto found = entries_.find(KeyOf(query.sender));
    if (found == entries_.end()) continue;
    const Entry& entry = found->second;
    const bool is_sender =
        entry.Serves(query.sender, with_cgroups) && !StartedAfter(entry.fingerprint, query.sent, boot_seconds);
    if (is_sender) query.process = entry.process;
  }
}

void ProcessCache::Clear() noexcept {
  entries_.clear();
  if (!helper_) return;
  {
    const std::lock_guard lock(helper_->mutex);
    helper_->dismissed = true;
  }
  std::exchange(helper_, nullptr)->changed.notify_one();
}

bool ProcessCache::IsStuck(pid_t pid) const {
  return std::ranges::any_of(stuck_, [pid](const auto& helper) { return helper->reading == pid; });
}

void ProcessCache::RefreshAll(std::vector<Entry>& due) {
  while (!due.empty() && stuck_.size() < kMaxStuckHelpers) {
    if (!helper_) {
      try {
        const auto started = std::make_shared<Helper>();
        std::thread(Serve, started).detach();
        helper_ = started;
      } catch (const std::system_error&) {
        return;
      }
    }
    Helper& helper = *helper_;
    std::unique_lock lock(helper.mutex);
    helper.asked.swap(due);
    lock.unlock();
    helper.changed.notify_one();
    lock.lock();
    while (!helper.changed.wait_for(lock, kStuckAfter / 2, [&] { return helper.asked.empty(); })) {
      if (helper.reading == 0 || Clock::now() - helper.reading_since < kStuckAfter || !IsAsleep(helper.thread))
        continue;
      helper.dismissed = true;
      helper.asked.pop_back();
      helper.asked.swap(due);
      stuck_.push_back(std::exchange(helper_, nullptr));
    }
    for (Entry& entry : helper.answered) entries_[KeyOf(entry.credentials)] = std::move(entry);
    helper.answered.clear();
  }
}

void ProcessCache::Serve(const std::shared_ptr<Helper>& helper) {
  pthread_setname_np(pthread_self(), "logweir-proc");
  std::unique_lock lock(helper->mutex);
  helper->thread = gettid();
  while (helper->changed.wait(lock, [&] { return helper->dismissed || !helper->asked.empty(); }), !helper->dismissed) {
    Entry entry = helper->asked.back();
    const Clock::time_point now = helper->reading_since = Clock::now();
    helper->reading = entry.credentials.pid;
    lock.unlock();
    Refresh(entry, now);
    lock.lock();
    helper->reading = 0;
    if (helper->dismissed) break;
    helper->asked.pop_back();
    helper->answered.push_back(std::move(entry));
    if (!helper->asked.empty()) continue;
    lock.unlock();
    helper->changed.notify_one();
    lock.lock();
  }
}

void ProcessCache::Refresh(Entry& entry, Clock::time_point now) {
  // The open folder stays with this process, so the files below cannot come from a successor with the same pid.
  const Fd folder(open(("/proc/" + std::to_string(entry.credentials.pid)).c_str(), O_PATH | O_CLOEXEC));
  const std::optional<Fingerprint> found = folder ? ReadFingerprint(folder) : std::nullopt;
  if (!found) {
    if (now - entry.seen_alive_at > kRememberedAfterExit) entry.process = nullptr;
    return;
  }

  entry.seen_alive_at = now;
  const bool same_name =
      entry.process && found->start_ticks == entry.fingerprint.start_ticks && found->name == entry.fingerprint.name;
  if (same_name && found->exiting) return;
  if (same_name && *found == entry.fingerprint && now - entry.read_at < kReadAgainAfter) return;

  Process process{found->name, ReadLink(folder, "exe"), ReadFile(folder, "cmdline"),
                  entry.with_cgroups ? ReadFile(folder, "cgroup") : ""};
  if (same_name && process.command_line.empty()) return;  // It exited just now.
  entry.process = std::make_shared<const Process>(std::move(process));
  entry.fingerprint = *found;
  entry.read_at = now;
}

}  // namespace logweir
