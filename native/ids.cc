// Changes the ids of the whole process without waiting for a thread that hangs.
//
// The kernel keeps ids for each thread. The C library's setuid signals all threads and waits until each has changed
// its own, so it hangs with any call that hangs. This does the same, but does not wait for a thread that sleeps in the
// kernel with the signal pending: such a thread runs the handler before any other code.
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <cerrno>
#include <chrono>
#include <csignal>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <set>
#include <string>
#include <thread>
#include <vector>

#include "exports.h"

namespace logweir {
namespace {

#ifdef SYS_setuid32
constexpr long kSetGroups = SYS_setgroups32, kSetGid = SYS_setgid32, kSetUid = SYS_setuid32;
#else
constexpr long kSetGroups = SYS_setgroups, kSetGid = SYS_setgid, kSetUid = SYS_setuid;
#endif
constexpr size_t kSignalSetBytes = (NSIG - 1) / 8;

// An id below 0 stays as it is.
struct Ids {
  bool has_groups;
  std::vector<gid_t> groups;
  int64_t gid, uid;
};

// It is set once and never freed, as a thread that hangs may need it at any later time.
std::atomic<const Ids*> wanted = nullptr;

// Returns the name of the call that failed, or null.
const char* ChangeOwnIds(const Ids& ids) noexcept {
  if (ids.has_groups && syscall(kSetGroups, ids.groups.size(), ids.groups.data()) != 0) return "setgroups";
  if (ids.gid >= 0 && syscall(kSetGid, static_cast<gid_t>(ids.gid)) != 0) return "setgid";
  if (ids.uid >= 0 && syscall(kSetUid, static_cast<uid_t>(ids.uid)) != 0) return "setuid";
  return nullptr;
}

void OnSignal(int) {
  const int error = errno;
  const Ids& ids = *wanted;
  // A thread that was started just now has the new ids already. No other may go on with the old ones.
  const bool has_new_uid = ids.uid > 0 && getuid() == ids.uid && geteuid() == ids.uid;
  const bool has_new_gid = ids.gid < 0 || (getgid() == ids.gid && getegid() == ids.gid);
  if (!(has_new_uid && has_new_gid) && ChangeOwnIds(ids) != nullptr) abort();
  errno = error;
}

// Takes the signal that the C library reserves for this purpose, which no thread can block. Its sigaction refuses
// that number, so the handler is set up on an ordinary signal and the kernel's record of it is copied.
int InstallHandler(Napi::Env env) {
  const int reserved = SIGRTMIN - 1;
  struct sigaction action = {}, before = {};
  action.sa_handler = OnSignal;
  action.sa_flags = SA_RESTART;
  std::array<uint64_t, 16> record{};
  const bool installed = sigaction(SIGRTMIN, &action, &before) == 0 &&
                         syscall(SYS_rt_sigaction, SIGRTMIN, nullptr, record.data(), kSignalSetBytes) == 0 &&
                         sigaction(SIGRTMIN, &before, nullptr) == 0 &&
                         syscall(SYS_rt_sigaction, reserved, record.data(), nullptr, kSignalSetBytes) == 0;
  if (!installed) ThrowErrno(env, "sigaction", errno);
  return reserved;
}

// False once the thread has ended, or sleeps. It has then run the handler, or will before anything else.
bool IsRunning(const std::filesystem::path& task) {
  std::string stat;
  std::getline(std::ifstream(task / "stat"), stat);
  return stat.find(") R ") != std::string::npos;
}

// Repeats until no thread is new, as one may have been started by a thread that still had the old ids.
void SignalOtherThreads(int signal) {
  constexpr int kMaxWaitMs = 1000;
  std::set<pid_t> signalled{gettid()};
  for (size_t known = 0; known < signalled.size();) {
    known = signalled.size();
    for (const auto& task : std::filesystem::directory_iterator("/proc/self/task")) {
      const pid_t thread = std::stoi(task.path().filename());
      if (!signalled.insert(thread).second) continue;
      if (syscall(SYS_tgkill, getpid(), thread, signal) != 0 && errno != ESRCH) abort();
      for (int waited = 0; waited < kMaxWaitMs && IsRunning(task.path()); waited++) {
        std::this_thread::sleep_for(std::chrono::milliseconds(1));
      }
    }
  }
}

// Takes the groups or undefined, the group and the user. The C library's calls for ids must not be used afterwards.
void SetIds(const Napi::CallbackInfo& info) {
  const Napi::Env env = info.Env();
  if (wanted != nullptr) throw Napi::Error::New(env, "the ids have been changed already");
  Ids ids{info[0].IsArray(), {}, info[1].As<Napi::Number>(), info[2].As<Napi::Number>()};
  for (uint32_t index = 0; ids.has_groups && index < info[0].As<Napi::Array>().Length(); index++) {
    ids.groups.push_back(info[0].As<Napi::Array>().Get(index).As<Napi::Number>().Uint32Value());
  }
  if (const char* failed = ChangeOwnIds(ids)) ThrowErrno(env, failed, errno);
  wanted = new Ids(std::move(ids));
  try {
    SignalOtherThreads(InstallHandler(env));
  } catch (const std::filesystem::filesystem_error& error) {
    ThrowErrno(env, "listing the threads", error.code().value());
  }
}

const Exports kExports([](Napi::Env env, Napi::Object exports) {
  exports["setIds"] = Napi::Function::New<SetIds>(env);
});

}  // namespace
}  // namespace logweir
