#include "processes.h"

#include <fcntl.h>
#include <unistd.h>

#include <charconv>
#include <climits>
#include <ctime>
#include <optional>
#include <string_view>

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

bool StartedAfter(const Fingerprint& process, const timeval& sent) {
  // In this order, a pause between the two readings errs towards believing the process.
  const double age = SecondsOn(CLOCK_REALTIME) - (static_cast<double>(sent.tv_sec) + sent.tv_usec * 1e-6);
  const double sent_since_boot = SecondsOn(CLOCK_BOOTTIME) - age;
  return static_cast<double>(process.start_ticks) / sysconf(_SC_CLK_TCK) > sent_since_boot;
}

}  // namespace

std::shared_ptr<const Process> ProcessCache::Find(const ucred& sender, const timeval& sent, bool with_cgroups,
                                                  Clock::time_point now) {
  if (sender.pid <= 0) return nullptr;
  if (entries_.size() >= kMaxEntries && !entries_.contains(sender.pid)) Clear();
  Entry& entry = entries_[sender.pid];
  const ucred& known = entry.credentials;
  if (known.pid == 0 || known.uid != sender.uid || known.gid != sender.gid || (with_cgroups && !entry.with_cgroups)) {
    entry = Entry{};
    entry.credentials = sender;
    entry.with_cgroups = with_cgroups;
  }
  if (now - entry.checked_at > kBelievedFor) Refresh(entry, sent, now);
  return entry.process;
}

void ProcessCache::Refresh(Entry& entry, const timeval& sent, Clock::time_point now) {
  // The open folder stays with this process, so the files below cannot come from a successor with the same pid.
  const Fd folder(open(("/proc/" + std::to_string(entry.credentials.pid)).c_str(), O_PATH | O_CLOEXEC));
  const std::optional<Fingerprint> found = folder ? ReadFingerprint(folder) : std::nullopt;
  if (found && StartedAfter(*found, sent)) {
    entry.process = nullptr;
    return;  // Left unchecked, as the next datagram may be the new process's own.
  }
  entry.checked_at = now;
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
